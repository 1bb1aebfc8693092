"""A modulus of strong monotonicity and a Lipschitz constant, for an f that is written out entry by entry.

Both are in the Euclidean norm |.|. `Growth.renormed` takes them to the norm of the problem's space.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import sympy

from vqep.expressions.atoms.inert import partials
from vqep.model.exact.problems import decimal
from vqep.verification.audits.bounds import discontinuities, enclosure, extremes, largest
from vqep.verification.audits.hypotheses import extreme_weights
from vqep.verification.audits.spectra import ExactMatrix
from vqep.verification.audits.symbolic import Symbolic, seconds_for_z3
from vqep.verification.proofs.checker.logic import Formula, negation
from vqep.verification.proofs.checker.orders import dot
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.deadline import attempt, within

# The first of these that is proved starts the search for three digits, and is kept if that takes too long.
_ROUGH_MODULI = tuple(sympy.Rational(1, 10**digits) for digits in (0, 1, 3, 6, 12))
# z3 is slow on the definition itself, so it is asked about two moduli only, and only in a few variables.
_MODULI_FOR_Z3 = (sympy.Rational(1, 10), sympy.Rational(1, 10**6))
_MOST_VARIABLES_FOR_Z3 = 4
# z3 narrows the bounds on the entries of a Jacobian if no more than so many vary. Each takes two bisections.
_MOST_NARROWED = 4

# The entries of a Jacobian that are not 0, by their row and column.
_Jacobian = dict[tuple[int, int], sympy.Expr]


def monotonicity_modulus(exact: Symbolic) -> sympy.Expr:
    """An m with c . (f(x, y) + f(y, x)) <= -m |x - y|^2 on K, for each facet c of the cone.

    It is 0, which claims nothing, if no positive one is found.
    """
    is_modulus = exact.mixed_derivatives_exceed
    # If the smallest fails then all do, and the others need not be tried.
    if exact.claim.order.facets and is_modulus(_ROUGH_MODULI[-1]):
        for modulus in _ROUGH_MODULI:
            if is_modulus(modulus):
                with attempt():
                    return within(seconds_for_z3(), partial(largest, is_modulus, known=modulus))
                return modulus
    return _modulus_by_z3(exact)


def _modulus_by_z3(exact: Symbolic) -> sympy.Expr:
    """A modulus from the definition: f(x, y) + f(y, x) + m |x - y|^2 e is in -C, for an e in int C. Or 0."""
    if len(exact.x) > _MOST_VARIABLES_FOR_Z3 or not exact.defined(edges=True):
        return sympy.S.Zero
    order = exact.claim.order
    # e is a sum of rays that span the cone. Our cones without generators are their own duals.
    rays = list(order.generators)
    if not rays:
        rays = extreme_weights(order, len(exact.f))
    interior = [sympy.Add(*column) for column in zip(*rays)]
    difference = [x - y for x, y in zip(exact.x, exact.y)]
    squared_distance = dot(difference, difference)
    admissible = [*exact.inside(exact.x), *exact.inside(exact.y), *exact.needs]
    for modulus in _MODULI_FOR_Z3:
        surplus = [-total - modulus * squared_distance * e for total, e in zip(exact.symmetric_sum, interior)]
        counterexample = satisfy([*admissible, negation(order.holds(surplus))], seconds_for_z3())
        if counterexample is None:
            # Under the facet c the modulus is m c . e.
            return modulus * min((dot(c, interior) for c in order.facets), default=1)
    return sympy.S.Zero


def lipschitz_constant(exact: Symbolic) -> sympy.Expr:
    """A Lipschitz constant on K of each component's gradient F(x), or oo if none is found.

    By the mean value inequality, a bound on the norm of the Jacobian of a continuous F throughout a convex
    set is a Lipschitz constant there. The set is the polyhedral hull of K.
    """
    needs = list(exact.needs)
    constants = []
    for component in exact.f:
        jacobian = _jacobian_of_gradient(exact, component, needs)
        if jacobian is None or not all(exact.hull.implies(need) for need in dict.fromkeys(needs)):
            return sympy.oo
        constant = _bound_on_norm(exact, jacobian)
        if constant == sympy.oo:
            return sympy.oo
        constants.append(constant)
    return max(constants)


def _jacobian_of_gradient(exact: Symbolic, component: sympy.Expr, needs: list[Formula]) -> _Jacobian | None:
    """The Jacobian of F(x), the gradient of the component in y at y = x. None if either of them may jump.

    The conditions under which F and its Jacobian have values are added to `needs`.
    """
    row_of = exact.shapes.position
    gradient = {y: slope for y, slope in partials(component).items() if y in row_of}
    steps = discontinuities(sympy.Tuple(component, *gradient.values()))
    if any(step.free_symbols for step in steps):
        return None
    F = {y: substitute(slope, exact.claim.at_x, needs) for y, slope in gradient.items()}
    jacobian = {}
    for y, entry in F.items():
        for x, derivative in partials(entry).items():
            jacobian[row_of[y], exact.x.index(x)] = substitute(derivative, {}, needs)
    return jacobian


def _bound_on_norm(exact: Symbolic, jacobian: _Jacobian) -> sympy.Expr:
    """An upper bound on the norm of the Jacobian throughout the hull, which may be oo.

    If each entry is within R_ij of M_ij, the norm is at most norm(M) + norm(R), since the norm of a matrix
    is at most that of any matrix that bounds the sizes of its entries.
    """
    varying = [entry for entry in jacobian.values() if not entry.is_Rational]
    if len(varying) <= _MOST_NARROWED:
        bounds_on = extremes
    else:
        bounds_on = enclosure
    n = len(exact.x)
    middles = np.full((n, n), sympy.S.Zero)
    radii = np.full((n, n), sympy.S.Zero)
    for position, entry in jacobian.items():
        low, high = bounds_on(entry, exact.hull)
        if not (high - low).is_finite:
            return sympy.oo
        middles[position] = (low + high) / 2
        radii[position] = (high - low) / 2
    # `ExactMatrix` allows for rounding unless each float prints as the number that it stands for.
    is_exact = all(decimal(float(number)) == number for number in {*middles.flat, *radii.flat})
    return ExactMatrix(middles.astype(float), is_exact).norm + ExactMatrix(radii.astype(float), is_exact).norm
