"""The premises under which a stationary point is a solution.

The section of f at x is the function f(x, .). If c @ f(x, .) is convex, then a point that is stationary under
the weights c minimises it over T(x), and so c @ f(x, y) >= 0 for every y there. If c @ f is also monotone,

    c @ f(x, y) + c @ f(y, x) <= 0,

then c @ f(y, x) <= 0 follows, which makes x a dual solution.

The tests here are sufficient only: False means "not shown".
"""

from spaces.numerics.arrays import Array
from spaces.numerics.factorisations import is_semidefinite
from spaces.numerics.matrices import weighted_sum
from spaces.sets.affine_norms import AffineNorm, opened
from spaces.sets.functions import CvxpyFunction, Function, Maximum, Quadratic, combine, terms_of
from spaces.sets.norm_sums import GroupNorm
from vqep.verification.certificate.stationarity.local import LocalModel


def is_convex(model: LocalModel, weights: Array) -> bool:
    """Whether weights @ f(x, .) is convex, by what the bifunction declares or by how it is built."""
    if model.f.linear:
        return True
    if model.f.convex and weights.min() >= 0:  # Outside the orthant, a weight can be negative.
        return True
    return _is_sum_of_convex_terms(combine([opened(section) for section in model.sections], weights))


def is_monotone(model: LocalModel, weights: Array) -> bool:
    """Whether weights @ f is <J x + q, y - x> with a J whose symmetric part is positive semidefinite."""
    is_affine_operator = model.f.linear and model.f.affine
    if not is_affine_operator or model.jacobians is None:
        return False
    J = weighted_sum(weights, model.jacobians)
    return is_semidefinite(J + J.T)


def _is_sum_of_convex_terms(function: Function) -> bool:
    return all(_is_convex_term(factor, term) for factor, term in terms_of(function))


def _is_convex_term(factor: float, term: Function) -> bool:
    """Whether factor * term is convex by the kind of the term."""
    if isinstance(term, Quadratic):
        return term.Q is None or is_semidefinite(factor * term.Q)
    if isinstance(term, Maximum):
        return factor > 0 and all(_is_sum_of_convex_terms(piece) for piece in term.parts)
    return factor > 0 and isinstance(term, CvxpyFunction | GroupNorm | AffineNorm)
