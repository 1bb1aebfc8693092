"""From a weak solution to an efficient one: is there a way from x that gains somewhere and loses nowhere?"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from spaces.numerics.arrays import Array
from spaces.numerics.differences import value_or_nan
from spaces.numerics.errors import EmptySetError, EvaluationError, SubproblemError
from spaces.numerics.factorisations import definite_solver
from spaces.numerics.matrices import add, norm2, row_lengths, to_dense
from spaces.prox.evidence import ROUNDING
from spaces.sets.functions import Function, Maximum, Quadratic, combine
from spaces.sets.region import Region
from vqep.verification.certificate.local import LocalModel
from vqep.verification.certificate.steps import Step
from vqep.verification.certificate.weights import Weights, prox, scaled_vertices
from vqep.verification.certificate.witnesses import Challenge

_ROUNDS = 60
_DENSE = 200  # The most variables for which a dense Hessian is worth building.
_DIFFERENCED = 1e-9  # The relative error of a slope by differences.
_DEFINITE = 1e-4  # A Hessian by differences is known about this well, relative to its rows.


def free_criteria(model: LocalModel, weights: Weights) -> tuple[list[Array], list[Array]]:
    """The criteria that these weights tie to their values at x, and those that they leave free to gain."""
    if weights.shares is not None and (vertices := scaled_vertices(model)) is not None:
        return list(vertices[weights.shares > 0]), list(vertices[weights.shares == 0])
    return [weights.c], [] if model.cone.dual().contains_interior(weights.c, 1e-6) else [model.cone.center]


def dominating_point(challenge: Challenge) -> tuple[Array | None, bool]:
    """A witness near x, if there is one, and whether the search came to an end.

    Criteria with a positive weight can only tie with x. The others are lowered together, on their first-order
    models; where that fails, its multipliers show more that can only tie. A tie that the true function breaks
    gives a cut. A curved constraint that holds x is treated as such a tie, since with it T(x) may leave no
    room but x itself.
    """
    model, x = challenge.model, challenge.x
    tied, others = free_criteria(model, challenge.step.weights)
    with suppress(EmptySetError, EvaluationError, SubproblemError):
        if not others or _is_strict_minimiser(challenge, face := _face(model, challenge.step)):
            return None, True
        region = replace(
            model.region, functions=tuple(h for h in model.region.functions if h not in face.curved)
        )
        for h in face.curved:
            region = region.meet(Region.sublevel(x.size, Quadratic(None, h.partials(x), 0.0, x)))
        spread = np.abs(np.mean([*tied, *others], axis=0))
        for _ in range(_ROUNDS):
            for c in tied:
                function = combine(model.first_order, c)
                level = Quadratic(None, 0 * x, -function.value(x), x)
                if function.has_kinks or norm2(function.partials(x)) > model.tol * norm2(
                    np.abs(c) @ model.slopes
                ):
                    region = region.meet(Region.sublevel(x.size, combine([function, level], [1, 1])))
            tied, worst = (
                [],
                Maximum([combine(model.first_order, c) for c in others], list(np.eye(len(others)))),
            )
            answer = prox(model, worst, model.metric(spread), region)
            d = answer.y - x
            if (length := model.space.norm(d)) <= 10 * model.tol:
                assert answer.weights is not None
                tied = [c for c, share in zip(others, answer.weights) if share > 1e-9]
                if not (others := [c for c, share in zip(others, answer.weights) if share <= 1e-9]):
                    return None, True
                continue
            cut = None
            for t in 0.25 ** np.arange(np.log(length / (10 * model.tol)) / np.log(4)):
                if (bend := _bend(face, x, y := x + t * d)) is not None:
                    cut = bend
                    continue
                if challenge.refutes(y):
                    return y, True
                if (
                    np.isfinite(values := challenge.values(y)).all()
                    and (rising := challenge.rising(y, values)) is not None
                ):
                    cut = combine(model.sections, rising).partials(y)
            if cut is None:  # Nothing gains beyond its margin.
                return None, True
            region = region.meet(Region.sublevel(x.size, Quadratic(None, cut, 0.0, x)))
    return None, False


class _Face(NamedTuple):
    """The constraints that hold x: their normals, and the multipliers of the curved ones."""

    normals: Array
    curved: dict[Function, float]


def _face(model: LocalModel, step: Step) -> _Face:
    """A constraint counts only if its force is one that a move within the tolerance cannot undo."""
    x, region, answer, units = model.x, model.region, step.answer, model.metric(step.weights.c) ** -0.5
    if x.size > _DENSE or answer.relaxation is not None or answer.conic is not None:
        return _Face(np.empty((0, x.size)), {})
    normals = np.concatenate([to_dense(region.all_rows[0]), *(h.partials(x)[None] for h in region.functions)])
    least = 10 * model.tol * norm2(1 / units)
    firm = np.abs(answer.multipliers) * row_lengths(normals * units) > least
    firm[region.b.size : region.row_count] = True
    firm[region.row_count :] &= np.array([not h.has_kinks for h in region.functions], bool)
    on_bound = (answer.y <= region.lower) | (answer.y >= region.upper)
    held = on_bound & (np.abs(step.normal - answer.multipliers @ normals) * units > least)
    pairs = zip(region.functions, answer.multipliers[region.row_count :], firm[region.row_count :])
    return _Face(
        np.r_[normals[firm], np.eye(x.size)[held]], {h: force for h, force, counts in pairs if counts}
    )


def _is_strict_minimiser(challenge: Challenge, face: _Face) -> bool:
    """Whether the Lagrangian curves upwards along the face, so that nothing near x ties with it."""
    model, c = challenge.model, challenge.step.weights.c
    section = combine(model.sections, c)
    if section.has_kinks or (section.is_opaque and model.x.size > _DENSE):
        return False
    H = section.hessian(model.x)
    for h, multiplier in face.curved.items():
        if (part := h.hessian(model.x)) is not None:
            H = add(H, multiplier * part)
    H = np.zeros(model.x.size) if H is None else H
    scale = np.maximum(np.abs(H) if H.ndim == 1 else row_lengths(H), model.metric(c))
    if not len(face.normals):
        return definite_solver(add(H if H.ndim == 1 else to_dense(H), -_DEFINITE * scale)) is not None
    rows = face.normals / scale**0.5
    along = null_space(rows / row_lengths(rows).clip(1e-300)[:, None], _DEFINITE) / scale[:, None] ** 0.5
    return bool((np.linalg.eigvalsh(along.T @ to_dense(H) @ along) > _DEFINITE).all())


def _bend(face: _Face, x: Array, y: Array) -> Array | None:
    """The change in the slope of a curved constraint that holds x, if it rises on the way to y."""
    for h in face.curved:
        slope = h.partials(x)
        change = value_or_nan(h.partials, y) - slope
        noise = _DIFFERENCED * norm2(slope) if h.is_opaque else ROUNDING * np.abs(slope)
        if change @ (y - x) > (noise * np.abs(y - x)).sum():
            return change
    return None
