"""Establishing that the section which supports a point is convex."""

from spaces.numerics.arrays import Array
from spaces.numerics.factorisations import is_semidefinite
from spaces.numerics.matrices import weighted_sum
from spaces.sets.functions import CvxpyFunction, Function, Maximum, Quadratic, combine, terms_of
from spaces.sets.norm_sums import GroupNorm
from vqep.verification.certificate.local import LocalModel


def is_convex(model: LocalModel, weights: Array) -> bool:
    """Whether weights @ f(x, .) is convex by the bifunction's own word, or by its build."""
    if model.f.linear or (model.f.convex and weights.min() >= 0):
        return True
    return _built_convex(combine(model.sections, weights))


def is_monotone(model: LocalModel, weights: Array) -> bool:
    """Whether weights @ f is shown monotone, with convex sections: a solution is then a dual one too."""
    if not (model.f.linear and model.f.affine) or model.jacobians is None:
        return False
    J = weighted_sum(weights, model.jacobians)
    return is_semidefinite(J + J.T)


def _built_convex(function: Function) -> bool:
    def convex(w: float, term: Function) -> bool:
        if isinstance(term, Quadratic):
            return term.Q is None or is_semidefinite(w * term.Q)
        if isinstance(term, Maximum):
            return w > 0 and all(map(_built_convex, term.parts))
        return w > 0 and isinstance(term, CvxpyFunction | GroupNorm)

    return all(convex(w, term) for w, term in terms_of(function))
