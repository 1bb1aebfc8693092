"""Rules for the modulus of monotonicity and the Lipschitz constant of an operator, which hold for every n.

The *typical entry* of a vector is one expression for its entry at any index. In it x stands for x_i, and each
constant vector, product with a matrix, sum and norm has a symbol. So norm(x) x + A x is s0 x + s1, for any n.
A *hull* holds what is known of these symbols, and proves bounds on expressions and on their slopes.

An operator G on a convex set is given by its typical entry, in partial derivatives: G(x) acts on a direction
by the plain dot product. Its `Growth` is a modulus m with <G(x) - G(y), x - y> >= m norm(x - y)^2, which may
be negative, and a Lipschitz constant. G is split into terms of three kinds, over which both of these add up:

- A x, for a constant matrix A with the transpose A';
- A' u(A x), where u acts entry by entry and A may be the identity;
- v(s) grad(s^p / p), the gradient of a function of one sum or norm s of x. Here s^p is the sum of
  g(z) over all indices, where z is x or A x. So s is a p-norm if p > 1, and a plain sum if p = 1.

The rules measure in the weighted 2-norm, whose square is the sum of w_i h_i^2 for the weights w of the space,
and then pass to the space's own norm. In that 2-norm the eigenvalues of a symmetric derivative D are those
of W^(-1/2) D W^(-1/2), with W = diag(w), which is why slopes are divided by the weight.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.notation.scope import Scope
from vqep.verification.audits import terms
from vqep.verification.audits.bounds import Hull, Range
from vqep.verification.audits.entries import Entries, Total
from vqep.verification.audits.growth import Growth, product, times
from vqep.verification.audits.reader import exact_matrix, typical_entry
from vqep.verification.audits.spectra import ExactMatrix, distortion
from vqep.verification.audits.terms import MatrixTerm
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import power
from vqep.verification.proofs.search.floats import Floats

ZERO = sympy.S.Zero
ONE = sympy.S.One

# The names of the rules. The report prints them after "by the rules for".
DUALITY_MAP = "the duality map"
_CONVEX_GRADIENTS = "gradients of convex functions"
_INCREASING_ENTRIES = "increasing entries"
_MATRICES = "semidefinite matrices"


class Operators:
    """The rules on one convex set, in one space.

    Attributes:
        entries: the symbols of typical entries.
        hull: the values that those symbols take on the set.
        space: the space.
        gram_matrix: the Gram matrix of the space, if its formulas have one in place of weights.
        weight: the typical entry of the weights w, which is 1 if there is a Gram matrix.
        p: the exponent of the space's norm.
    """

    def __init__(self, entries: Entries, hull: Hull, space: BanachSpace, scope: Scope) -> None:
        self.entries = entries
        self.hull = hull
        self.space = space
        self.gram_matrix: ExactMatrix | None = None
        if len(scope.metric.shape) == 2:
            self.gram_matrix = exact_matrix(entries, scope.metric)
            self.weight = ONE
        else:
            self.weight = typical_entry(entries, scope.metric, [])
        self.p = typical_entry(entries, scope.p, [])

    @cached_property
    def _distortion(self) -> Range:
        return distortion(self.space, weighted=True)

    def growth(self, G: sympy.Expr) -> Growth:
        """The bounds on G in the norm of the space. Raises `Undecided` if a term is of no known kind."""
        entries = self.entries
        without_sums, terms_by_sum = terms.split_by_sums(entries, G)
        growth = Growth()
        for s, its_terms in terms_by_sum.items():
            multiples = [
                factor * terms.multiple_of_gradient(entries, entry, s) for factor, entry in its_terms
            ]
            v = sympy.Add(*multiples)
            # The rest may be such a multiple too, as in 2 x - norm(x) x. One v then gives sharper bounds.
            with suppress(Undecided):
                v += terms.multiple_of_gradient(entries, without_sums, s)
                without_sums = ZERO
            growth += self._of_function_of_sum(v, s)
        return growth + self._without_sums(without_sums)

    def is_convex(self, s: sympy.Symbol) -> bool:
        """True only if s is a convex function of x: a norm of an affine map, or a sum of convex terms."""
        with suppress(Undecided):
            z, slope = terms.summand_slope(self.entries, s)
            if self.entries.totals[s].p > 1:
                return True
            # A function of one variable is convex if its derivative never decreases.
            return bool(self.hull.slopes(slope, z).low >= 0)
        return False

    # The terms v(s) grad(s^p / p), which are also r(s) grad s with r(s) = v(s) s^(p - 1).

    def _of_function_of_sum(self, v: sympy.Expr, s: sympy.Symbol) -> Growth:
        """The bounds on v(s) grad(s^p / p), by the first rule that applies. The sharper rules come first.

        The last rule: if s is convex, and r is non-negative and increasing, then r(s) grad s is the gradient
        of an increasing convex function of s. That is convex, so its gradient is monotone.
        """
        z, slope = terms.summand_slope(self.entries, s)
        total = self.entries.totals[s]
        r = v * s ** (total.p - 1)
        if total.p == 2:
            return self._of_function_of_2_norm(v, s, z, slope)
        if not slope.has(z):
            return self._of_function_of_affine_sum(v, s, z, slope)
        growth = self._of_duality_map(r / s, total)
        if growth is None:
            growth = self._of_log_sum_exp(v, s, z)
        if growth is not None:
            return growth
        if self.is_convex(s) and self._is_nonnegative_and_increasing(r, s):
            return Growth(ZERO, sympy.oo, (_CONVEX_GRADIENTS,))
        raise Undecided("a term is not shown to be the gradient of a convex function")

    def _of_function_of_2_norm(
        self, v: sympy.Expr, s: sympy.Symbol, z: sympy.Symbol, slope: sympy.Expr
    ) -> Growth:
        """The bounds on v(s) grad(s^2 / 2), where s is a weighted 2-norm of an affine function of z.

        The derivative of h -> v(|h|) h is symmetric. Its eigenvalue is v(s) across the radius, and the slope
        of s v(s) along it. The Hessian of s^2 / 2 in z, which is diagonal, scales these.
        """
        across = self.hull.extremes(v)
        along = self.hull.slopes(v * s, s)
        eigenvalues = Range(min(*across, *along), max(*across, *along))
        scales = self.hull.slopes(slope / self._weight_of(z), z)
        return self._composed(z, product(eigenvalues, scales), _CONVEX_GRADIENTS)

    def _of_function_of_affine_sum(
        self, v: sympy.Expr, s: sympy.Symbol, z: sympy.Symbol, slope: sympy.Expr
    ) -> Growth:
        """The bounds on v(s) a, where s = a . z + b and the slope is the typical entry of a.

        The derivative v'(s) a a' has rank one, with the eigenvalues 0 and v'(s) |a|^2.
        """
        largest_square = self.hull.extremes(slope**2 / self._weight_of(z)).high
        squared_length = Range(ZERO, self.entries.totals[s].size * largest_square)
        eigenvalues = product(self.hull.slopes(v, s), squared_length)
        return self._composed(z, eigenvalues, _CONVEX_GRADIENTS)

    def _of_duality_map(self, multiple: sympy.Expr, total: Total) -> Growth | None:
        """The bounds on multiple * s grad s, if that is c J(x - q) with a constant c >= 0. Else None.

        J = grad(norm^2 / 2) is the duality map of the space's own p-norm. It is monotone. For p < 2 it has
        the modulus p - 1, and for p > 2 the Lipschitz constant p - 1 (Ball, Carlen and Lieb, Sharp uniform
        convexity and smoothness inequalities for trace norms).
        """
        if total.p != self.p or total.size != self.space.n or abs(total.inner.diff(self.entries.x)) != 1:
            return None
        # If this is a number, then norm(x - q)^p = scale * s^p, and s grad s = scale^(-2/p) J(x - q).
        scale = self.weight * power(inert.Abs(total.inner), self.p) / total.summand
        if multiple.free_symbols or scale.free_symbols or not self.hull.implies(Sign(multiple, ">=")):
            return None
        constant = self.hull.extremes((self.p - 1) * multiple * power(scale, -2 / self.p))
        if self.p < 2:
            return Growth(constant.low, sympy.oo, (DUALITY_MAP,))
        return Growth(ZERO, constant.high, (DUALITY_MAP,))

    def _of_log_sum_exp(self, v: sympy.Expr, s: sympy.Symbol, z: sympy.Symbol) -> Growth | None:
        """The bounds on v(s) grad s, if s sums positive multiples of exp(a z + b). Else None.

        The term is s v(s) grad(log s), and log s is convex. So the term is monotone if s v(s) is
        non-negative and increasing. The Hessian of log s in the exponents has its eigenvalues in [0, 1/2],
        which gives a Lipschitz constant if s v(s) is constant.
        """
        total = self.entries.totals[s]
        if total.p != 1:
            return None
        rate = self._exponential_rate(total.summand, z)
        if rate is None:
            return None
        factor = v * s
        with suppress(Undecided):
            if self._is_nonnegative_and_increasing(factor, s):
                curvature = self.hull.extremes(rate**2 / self._weight_of(z) / 2).high
                if factor.has(s):
                    largest_factor = sympy.oo
                else:
                    largest_factor = self.hull.extremes(factor).high
                eigenvalues = product(Range(ZERO, largest_factor), Range(ZERO, curvature))
                return self._composed(z, eigenvalues, _CONVEX_GRADIENTS)
        return None

    def _exponential_rate(self, summand: sympy.Expr, z: sympy.Symbol) -> sympy.Expr | None:
        """The a of a summand that is a positive multiple of exp(a z + b); None for any other summand."""
        coefficient, rest = summand.as_independent(z, as_Add=False)
        if not isinstance(rest, inert.exp):
            return None
        exponent = rest.args[0]
        if Shapes([z]).affine(exponent) and self.hull.implies(Sign(coefficient, ">")):
            return exponent.diff(z)
        return None

    def _is_nonnegative_and_increasing(self, expression: sympy.Expr, s: sympy.Symbol) -> bool:
        """True only if the expression is never negative, and never decreases as s rises."""
        return self.hull.implies(Sign(expression, ">=")) and bool(self.hull.slopes(expression, s).low >= 0)

    def _weight_of(self, z: sympy.Symbol) -> sympy.Expr:
        """The weight in which z is measured: that of the space for x, and 1 for A x."""
        if z == self.entries.x:
            return self.weight
        return ONE

    def _composed(self, z: sympy.Symbol, eigenvalues: Range, rule: str) -> Growth:
        """The bounds on A' u(A x), where z = A x and u has a symmetric derivative D with these eigenvalues.

        The derivative A' D A is symmetric too, and h'A'DAh is |A h|^2 times a number in the same range.
        """
        if z != self.entries.x:
            A = self.entries.products[z].matrix
            number, weights = self._as_array(self.weight)
            squares = A.scaled(np.ones(A.entries.shape[0]), weights**-0.5).squares
            eigenvalues = product(product(eigenvalues, squares), self.hull.extremes(1 / number))
        return Growth.of_symmetric(eigenvalues, rule).renormed(self._distortion)

    # The terms u(x), A x and A' u(A x).

    def _without_sums(self, G: sympy.Expr) -> Growth:
        """The bounds on an operator that holds no sum or norm of x.

        G is a part that acts entry by entry, plus terms weight * A (factor x + nonlinear). The weight is a
        constant vector that scales the rows of A, and the factor is a number.
        """
        x = self.entries.x
        entrywise, matrix_terms = terms.split_by_matrices(self.entries, G)
        growth = Growth()
        if self.entries.variables_in(entrywise):
            # If entry i depends on x_i alone, the derivative is diagonal, with the slopes as its eigenvalues.
            growth += self._composed(x, self.hull.slopes(entrywise / self.weight, x), _INCREASING_ENTRIES)

        # A matrix and its transpose have the same quadratic form, so their factors are added before the
        # modulus is bounded. That gives (A - A') x the modulus 0. It fails if a weight scales the rows, so
        # only for the weight 1 do A and A' share a key, which is the smaller of their two.
        matrices: dict[Hashable, tuple[sympy.Expr, ExactMatrix]] = {}
        factors: dict[Hashable, sympy.Expr] = {}
        for term in matrix_terms:
            weight = term.weight
            A, factor, nonlinear = self._linear_part(term)
            # The Lipschitz constants do not cancel in that way, and are added term by term.
            if factor != 0:
                key = (weight, A.key)
                if weight == 1:
                    key = (weight, min(A.key, A.T.key))
                matrices[key] = (weight, A)
                factors[key] = factors.get(key, ZERO) + factor
                growth += Growth(ZERO, self._lipschitz_of_matrix(weight, A, factor))
            if nonlinear != 0:
                growth += self._of_matrix_times_function(weight, A, nonlinear)
        for form, (weight, A) in matrices.items():
            growth += Growth(self._modulus_of_matrix(weight, A, factors[form]), ZERO, (_MATRICES,))
        return growth

    def _linear_part(self, term: MatrixTerm) -> tuple[ExactMatrix, sympy.Expr, sympy.Expr]:
        """A, a number c and a typical entry u, such that the term is weight * A (c x + u) plus a constant."""
        A = term.matrix
        parts = Shapes(list(self.entries.variables_in(term.vector))).terms(term.vector)
        factor = parts.pop(self.entries.x, ZERO)
        if factor.free_symbols & self.entries.indexed:
            # A (d * x), for a vector d, is the matrix A diag(d) times x.
            if parts:
                raise Undecided("a matrix acts on a weighted x and on more")
            factor, columns = self._as_array(factor)
            A = A.scaled(np.ones(self.space.n), columns)
        nonlinear = sympy.Add(*[coefficient * part for part, coefficient in parts.items()])
        return A, factor, nonlinear

    def _of_matrix_times_function(self, weight: sympy.Expr, A: ExactMatrix, u: sympy.Expr) -> Growth:
        """The bounds on weight * (A u), which must be A u(A' x) with a u that acts entry by entry."""
        z = terms.linear_variable(self.entries, u)
        if z == self.entries.x or weight != 1 or self.entries.products[z].matrix.key != A.T.key:
            raise Undecided("a matrix acts on what is no function of its transpose times x")
        return self._composed(z, self.hull.slopes(u, z), _CONVEX_GRADIENTS)

    def _lipschitz_of_matrix(self, weight: sympy.Expr, A: ExactMatrix, factor: sympy.Expr) -> sympy.Expr:
        """A Lipschitz constant of factor * weight * (A x): the norm of that linear map."""
        if self._is_gram_matrix(weight, A):
            return max(abs(end) for end in self.hull.extremes(factor))
        B, factors = self._in_orthonormal_basis(weight, A, factor)
        largest_factor = max(abs(end) for end in factors)
        return Growth(ZERO, times(largest_factor, B.norm)).renormed(self._distortion).lipschitz

    def _modulus_of_matrix(self, weight: sympy.Expr, A: ExactMatrix, factor: sympy.Expr) -> sympy.Expr:
        """A modulus of factor * weight * (A x): the least eigenvalue of that map's symmetric part."""
        if self._is_gram_matrix(weight, A):
            return self.hull.extremes(factor).low
        B, factors = self._in_orthonormal_basis(weight, A, factor)
        # The least eigenvalue of c (B + B') / 2 is concave in c, so it is least at an end of c's range.
        moduli = []
        for end in set(factors):
            if end > 0:
                moduli.append(times(end, B.least(1)))
            elif end < 0:
                moduli.append(times(-end, B.least(-1)))
            else:
                moduli.append(ZERO)
        return Growth(min(moduli), sympy.oo).renormed(self._distortion).modulus

    def _is_gram_matrix(self, weight: sympy.Expr, A: ExactMatrix) -> bool:
        """Whether weight * (A x) holds the partial derivatives of norm(x)^2 / 2, whose constants are 1."""
        if self.gram_matrix is None or weight != 1:
            return False
        return A.key == self.gram_matrix.key and self.space.metric is self.space.pairing

    def _in_orthonormal_basis(
        self, weight: sympy.Expr, A: ExactMatrix, factor: sympy.Expr
    ) -> tuple[ExactMatrix, Range]:
        """A matrix B and bounds on a number c, with c B = W^(-1/2) factor diag(weight) A W^(-1/2)."""
        row_number, rows = self._as_array(weight)
        space_number, space_weights = self._as_array(self.weight)
        B = A.scaled(rows * space_weights**-0.5, space_weights**-0.5)
        return B, self.hull.extremes(factor * row_number / space_number)

    def _as_array(self, weight: sympy.Expr) -> tuple[sympy.Expr, Array]:
        """A product of constant vectors, as an exact number and the n floats that it multiplies."""
        number, rest = weight.as_independent(*self.entries.indexed, as_Add=False)
        # `ExactMatrix` allows each entry a small relative error. Products keep to that, but sums may not.
        if rest.has(sympy.Add, sympy.Function) or not rest.free_symbols <= set(self.entries.vectors):
            raise Undecided("the weights on a matrix are computed")
        symbols = list(rest.free_symbols)
        values = np.array([self.entries.vectors[symbol] for symbol in symbols])
        return number, Floats([rest], symbols)(values.reshape(len(symbols), self.space.n))[0]
