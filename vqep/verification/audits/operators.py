"""Rules for the monotonicity and the Lipschitz constant of an operator, which hold for every n.

An operator G, in partial derivatives, is given by its typical entry. It is split into terms of three kinds,
whose moduli and Lipschitz constants add up:

- A x, for a constant matrix;
- A' u(A x), where u acts entry by entry and A may be the identity;
- v(s(x)) s'(x), the gradient of a function of one sum or norm s.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array
from vqep.expressions.atoms import inert
from vqep.expressions.graph import Node
from vqep.verification.audits.bounds import Hull, Range
from vqep.verification.audits.entries import Entries, Total
from vqep.verification.audits.spectra import ExactMatrix, distortion
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.substitution import power, substitute
from vqep.verification.proofs.search.floats import Floats

ZERO, ONE = sympy.S.Zero, sympy.S.One
_MatrixTerm = tuple[sympy.Expr, ExactMatrix, sympy.Expr]


@dataclass(frozen=True)
class Growth:
    """With h = x - y: <G(x) - G(y), h> >= modulus norm(h)^2, and dual_norm(G(x) - G(y)) <= lipschitz norm(h).

    The modulus may be negative, and either may be infinite. `rules` names the kinds of term.
    """

    modulus: sympy.Expr = ZERO
    lipschitz: sympy.Expr = ZERO
    rules: tuple[str, ...] = ()

    def __add__(self, other: Growth) -> Growth:
        return Growth(
            self.modulus + other.modulus, self.lipschitz + other.lipschitz, self.rules + other.rules
        )

    @staticmethod
    def between(slopes: Range, rule: str) -> Growth:
        """For an operator whose derivative is symmetric, with its eigenvalues in this range."""
        return Growth(slopes[0], max(map(abs, slopes)), (rule,))

    def renormed(self, squares: Range) -> Growth:
        """In another norm, whose square lies in this range where the present norm is 1."""
        inverse = (1 / squares[1], 1 / squares[0] if squares[0] else sympy.oo)
        lipschitz = _product((ZERO, self.lipschitz), inverse)[1]
        return Growth(_product((self.modulus,) * 2, inverse)[0], lipschitz, self.rules)


def _product(a: Range, b: Range) -> Range:
    corners = [u * v if u != 0 and v != 0 else ZERO for u in a for v in b]
    return min(corners), max(corners)


class Operators:
    """The rules on a convex set, in a space whose norm has this exponent and these weights or Gram matrix."""

    def __init__(self, entries: Entries, hull: Hull, space: BanachSpace, p: Node, metric: Node) -> None:
        self.entries, self.hull, self.space, self.x = entries, hull, space, entries.x
        self.inner_product = entries.matrix(metric) if len(metric.shape) == 2 else None
        # The rules measure in the 2-norm under these weights.
        self.weight, self.p = ONE if self.inner_product else entries.read(metric, []), entries.read(p, [])

    @cached_property
    def _distortion(self) -> Range:
        return distortion(self.space, weighted=True)

    def growth(self, G: sympy.Expr) -> Growth:
        """The bounds in the norm of the space. Raises `Undecided` if a term is of no known kind."""
        entries = self.entries
        scalars = Shapes([s for s in entries.moving(G) if s not in entries.indexed])
        plain, groups = scalars.constant(G), defaultdict(list)
        for factor, entry in scalars.terms(G).items():
            (s, *others) = entries.moving(factor)
            if others or s not in entries.totals or factor.free_symbols & entries.indexed:
                raise Undecided("a term is no function of one sum")
            groups[s].append((factor, entry))
        growth = Growth()
        for s, terms in groups.items():
            v = sympy.Add(*[factor * self._multiple(entry, s) for factor, entry in terms])
            with suppress(Undecided):
                v, plain = v + self._multiple(plain, s), ZERO
            growth += self._of_total(v, s)
        return growth + self._of_entries(plain)

    def gradient(self, h: sympy.Expr) -> sympy.Expr:
        """The partial derivatives of a continuous function of sums."""
        parts = []
        for s in self.entries.moving(h):
            z, slope = self._direction(s)
            p = self.entries.totals[s].p
            lifted = slope if z == self.x else self.entries.times(self.entries.products[z][0].T, slope)
            parts.append(substitute(h.diff(s), {}) * s ** (1 - p) * lifted)
        return sympy.Add(*parts)

    def is_convex(self, s: sympy.Symbol) -> bool:
        """True only if the symbol is a convex function of x."""
        with suppress(Undecided):
            z, slope = self._direction(s)
            return self.entries.totals[s].p > 1 or bool(self.hull.slopes(slope, z)[0] >= 0)
        return False

    def is_linear(self, z: sympy.Symbol) -> bool:
        """Whether the symbol is x or a matrix times x."""
        return z == self.x or (z in self.entries.products and self.entries.products[z][1] == self.x)

    def _variable(self, e: sympy.Expr) -> sympy.Symbol:
        (z, *others) = self.entries.moving(e) or {self.x}
        if others or not self.is_linear(z):
            raise Undecided("a term is no function of the entries of x, nor of those of a matrix times x")
        return z

    def _direction(self, s: sympy.Symbol) -> tuple[sympy.Symbol, sympy.Expr]:
        """The variable z that is summed over, and the derivative of s^p / p in its entry."""
        if (total := self.entries.totals.get(s)) is None or total.summand.has(inert.sign, inert.Inverse):
            raise Undecided("a number depends on x, but is no sum of continuous terms")
        z = self._variable(total.summand)
        return z, substitute(total.summand.diff(z), {}) / total.p

    def _by_matrix(self, e: sympy.Expr) -> tuple[sympy.Expr, list[_MatrixTerm]]:
        """e as a rest, and terms weight * (A u) given as (weight, A, u)."""
        products = self.entries.products
        shapes = Shapes([s for s in e.free_symbols if s in products])
        found: dict[Hashable, _MatrixTerm] = {}
        for term, factor in shapes.terms(e).items():
            if term not in products or self.entries.moving(factor):
                raise Undecided("a product with a matrix is not a term of its own")
            (A, u), (scalar, weight) = (
                products[term],
                factor.as_independent(*self.entries.indexed, as_Add=False),
            )
            found[weight, A.key] = weight, A, found.get((weight, A.key), [ZERO])[-1] + scalar * u
        return shapes.constant(e), list(found.values())

    def _multiple(self, entry: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
        """The constant that the derivative of s^p / p must be multiplied by to give the entry."""
        (z, slope), total = self._direction(s), self.entries.totals[s]
        if z != self.x:
            rest, terms = self._by_matrix(entry)
            if rest != 0 or [(w, A.key) for w, A, _ in terms] != [(1, self.entries.products[z][0].T.key)]:
                raise Undecided("a term is no gradient")
            entry = terms[0][2]
        # Where a norm's entry u is 0, so is a power of u with any number of signs.
        signs = (entry + slope).atoms(inert.sign) | entry.atoms(inert.sign) if total.p > 1 else set()
        own = {g: g.args[0] / inert.Abs(g.args[0]) for g in signs if (g.args[0] / total.inner).is_Rational}
        above, below = (sympy.factor(inert.rebuilt(e, own)) for e in (entry, slope))
        # The inverse of an exponential would be another exponential, and would not cancel.
        names = {e: sympy.Dummy() for e in below.atoms(inert.exp) if e.free_symbols}
        ratio = inert.rebuilt(above, names) / inert.rebuilt(below, names)
        if slope == 0 or ratio.has(*self.entries.indexed, *self.entries.sources, *names.values()):
            raise Undecided("a term is no gradient")
        return ratio

    def _of_total(self, v: sympy.Expr, s: sympy.Symbol) -> Growth:
        """For v(s) times the derivative of s^p / p. That is the gradient of a convex function if it is a
        non-negative, increasing function of a convex r(x), times the gradient of r."""
        (z, slope), total, hull = self._direction(s), self.entries.totals[s], self.hull
        rule, weight = "gradients of convex functions", self.weight if z == self.x else ONE
        radial = v * s ** (total.p - 1)
        if total.p == 2:
            # The eigenvalues of the Hessian, across the radius and along it.
            ends = (*hull.extremes(v), *hull.slopes(radial, s))
            return self._through(z, _product((min(ends), max(ends)), hull.slopes(slope / weight, z)), rule)
        if not slope.has(z):
            length = total.size * hull.extremes(slope**2 / weight)[1]
            return self._through(z, _product(hull.slopes(v, s), (ZERO, length)), rule)
        if growth := self._of_duality_map(radial / s, total):
            return growth
        if total.p == 1 and (rate := self._exponential_rate(total.summand, z)) is not None:
            with suppress(Undecided):
                # Here r is the logarithm of the sum, and its Hessian is at most 1/2 in the exponents.
                if self._rises(v * s, s):
                    curvature = hull.extremes(rate**2 / weight / 2)[1]
                    top = sympy.oo if (v * s).has(s) else hull.extremes(v * s)[1]
                    return self._through(z, _product((ZERO, top), (ZERO, curvature)), rule)
        if self.is_convex(s) and self._rises(radial, s):
            return Growth(ZERO, sympy.oo, (rule,))
        raise Undecided("a term is not shown to be the gradient of a convex function")

    def _rises(self, e: sympy.Expr, s: sympy.Symbol) -> bool:
        """True only if e is non-negative and increasing in s."""
        return self.hull.implies(Sign(e, ">=")) and bool(self.hull.slopes(e, s)[0] >= 0)

    def _exponential_rate(self, summand: sympy.Expr, z: sympy.Symbol) -> sympy.Expr | None:
        """The a of a summand that is a positive multiple of exp(a z + b)."""
        weight, rest = summand.as_independent(z, as_Add=False)
        linear = isinstance(rest, inert.exp) and Shapes([z]).affine(rest.args[0])
        return rest.args[0].diff(z) if linear and self.hull.implies(Sign(weight, ">")) else None

    def _of_duality_map(self, multiple: sympy.Expr, total: Total) -> Growth | None:
        """For a positive multiple of the space's own J(x - c), whose constant is p - 1."""
        if total.p != self.p or total.size != self.space.n or abs(total.inner.diff(self.x)) != 1:
            return None
        scale = self.weight * power(inert.Abs(total.inner), self.p) / total.summand
        if multiple.free_symbols or scale.free_symbols or not self.hull.implies(Sign(multiple, ">=")):
            return None
        low, high = self.hull.extremes((self.p - 1) * multiple * power(scale, -2 / self.p))
        return Growth(*((low, sympy.oo) if self.p < 2 else (ZERO, high)), ("the duality map",))

    def _through(self, z: sympy.Symbol, slopes: Range, rule: str) -> Growth:
        """For A' u(A x), where z = A x and the derivative of u has its eigenvalues in this range."""
        if z != self.x:
            A = self.entries.products[z][0]
            scalar, weights = self._values(self.weight)
            squares = A.scaled(np.ones(A.entries.shape[0]), weights**-0.5).squares
            slopes = _product(_product(slopes, squares), self.hull.extremes(1 / scalar))
        return Growth.between(slopes, rule).renormed(self._distortion)

    def _of_entries(self, G: sympy.Expr) -> Growth:
        """For an operator without sums."""
        rest, terms = self._by_matrix(G)
        growth, symmetric = Growth(), dict[Hashable, _MatrixTerm]()
        if self.entries.moving(rest):
            growth += self._through(
                self.x, self.hull.slopes(rest / self.weight, self.x), "increasing entries"
            )
        for weight, A, u in terms:
            shapes = Shapes(list(self.entries.moving(u)))
            parts = shapes.terms(u)
            factor = parts.pop(self.x, ZERO)
            if factor.free_symbols & self.entries.indexed:
                if parts:
                    raise Undecided("a matrix acts on a weighted x and on more")
                factor, columns = self._values(factor)
                A = A.scaled(np.ones(self.space.n), columns)
            if factor != 0:
                # A matrix and its transpose have the same quadratic form.
                key = weight, min(A.key, A.T.key) if weight == 1 else A.key
                symmetric[key] = weight, A, symmetric.get(key, [ZERO])[-1] + factor
                growth += Growth(ZERO, self._of_matrix(weight, A, factor, False).lipschitz)
            if inner := sympy.Add(*[c * term for term, c in parts.items()]):
                z = self._variable(inner)
                if z == self.x or weight != 1 or self.entries.products[z][0].key != A.T.key:
                    raise Undecided("a matrix acts on what is no function of its transpose times x")
                growth += self._through(z, self.hull.slopes(inner, z), "gradients of convex functions")
        for weight, A, factor in symmetric.values():
            growth += Growth(
                self._of_matrix(weight, A, factor, True).modulus, ZERO, ("semidefinite matrices",)
            )
        return growth

    def _of_matrix(self, weight: sympy.Expr, A: ExactMatrix, factor: sympy.Expr, modulus: bool) -> Growth:
        """For factor * weight * (A x): its modulus, or else its Lipschitz constant."""
        if (
            self.inner_product
            and weight == 1
            and A.key == self.inner_product.key
            and self.space.metric is self.space.pairing
        ):
            return Growth.between(self.hull.extremes(factor), "")
        (above, rows), (below, metric) = self._values(weight), self._values(self.weight)
        A, ends = A.scaled(rows * metric**-0.5, metric**-0.5), self.hull.extremes(factor * above / below)
        if not modulus:
            return Growth(ZERO, _product((ZERO, max(map(abs, ends))), (ZERO, A.norm))[1]).renormed(
                self._distortion
            )
        least = min(
            _product((abs(end),) * 2, (A.least(1 if end > 0 else -1),) * 2)[0] if end else ZERO
            for end in set(ends)
        )
        return Growth(least, sympy.oo).renormed(self._distortion)

    def _values(self, weight: sympy.Expr) -> tuple[sympy.Expr, Array]:
        """A product of given vectors, as a number and the entries that it multiplies."""
        scalar, rest = weight.as_independent(*self.entries.indexed, as_Add=False)
        if rest.has(sympy.Add, sympy.Function) or not rest.free_symbols <= set(self.entries.vectors):
            raise Undecided("the weights on a matrix are computed")
        symbols = list(rest.free_symbols)
        table = np.array([self.entries.vectors[s] for s in symbols]).reshape(len(symbols), self.space.n)
        return scalar, Floats([rest], symbols)(table)[0]
