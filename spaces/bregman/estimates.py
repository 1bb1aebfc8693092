"""Two quantities of a Bregman distance that are minima of non-convex problems, and so are searched for."""

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.factorisations import definite, definite_solver
from spaces.numerics.matrices import (
    MOST_DENSE_VARIABLES,
    add,
    diagonal_of,
    norm_inf,
    times,
    to_dense,
    with_rank_one,
)
from spaces.prox.geometry import Geometry, Metric
from spaces.prox.routes.table import Subproblem, minimise
from spaces.sets.region import Region

_PROBE = 1e-6  # The share of a way over which a curvature is differenced.
_REFINED = 6  # The most directions from which the modulus is minimised.


def least_distance(g: Geometry, space: BanachSpace, x: Array, t: float) -> float:
    """The least D(y, x) found with norm(y - x) = t, by descent from the most promising directions."""
    from scipy.optimize import minimize

    base, least = g.partials(x), np.inf

    def distance(d: Array) -> float:
        nonlocal least
        value = g.divergence(x + d * (t / space.norm(d)), x) if d.any() else np.inf
        least = min(least, value)
        return value if value < np.inf else np.inf

    def logarithm(d: Array) -> tuple[float, Array]:
        if not (0 < (value := distance(d)) < np.inf and g.inside(y := x + d * (t / (size := space.norm(d))))):
            return 1e3, 0 * d  # Above the logarithm of any float.
        slope = (g.partials(y) - base) * (t / size / value)
        return np.log(value), slope - space.to_partials(space.duality_map(d)) * (slope @ d / size**2)

    H = with_rank_one(*g.curvature(x))
    directions = [x, np.ones(x.size), *np.random.default_rng(0).normal(size=(20, x.size))]
    directions += [np.eye(1, x.size, i)[0] for i in np.argsort(diagonal_of(H) / space.weights)[:50]]
    directions += list(np.linalg.eigh(to_dense(H))[1].T[:3]) if x.size <= MOST_DENSE_VARIABLES else []
    for d in sorted([*directions, *(-d for d in directions)], key=distance)[:_REFINED]:
        if distance(d) < np.inf:
            minimize(
                logarithm, d / norm_inf(d), jac=True, method="L-BFGS-B", options={"ftol": 1e-14, "gtol": 1e-9}
            )
    return least


def right_projection(g: Geometry, region: Region, x: Array, starts: list[Array]) -> Array:
    """The best local minimiser of D(x, .) that Newton's method reaches from these points of the set."""
    found = [_descend(g, g.within(region), x, y) for y in starts if g.inside(y)]
    return min(found, key=lambda y: g.divergence(x, y))


def _hessian(g: Geometry, x: Array, y: Array) -> Matrix:
    """That of D(x, .) at y, made definite: the curvature, less its derivative along x - y."""
    low, high = g.ends
    room = np.maximum(np.minimum(y - low, high - y), 1e-9 * norm_inf(y) + 1e-300)
    t = _PROBE / max(norm_inf((x - y) / room), 1.0)
    here = with_rank_one(*g.curvature(y))
    change = add(here, -with_rank_one(*g.curvature(y + t * (x - y)))) / t
    H = add(here * (1 + _PROBE), change)
    H = definite(to_dense(H) if H.ndim == 2 and y.size <= MOST_DENSE_VARIABLES else H)
    return here if definite_solver(H) is None else H


def _descend(g: Geometry, region: Region, x: Array, y: Array) -> Array:
    value = g.divergence(x, y)
    for _ in range(300):
        (H, v, a), B = g.curvature(y), _hessian(g, x, y)
        slope = times(H, y - x) + a * float(v @ (y - x)) * v
        B = add(B, np.full(y.size, 1e-10 * abs(B).max()))  # Where g is flat, this keeps the model solvable.
        step = minimise(Subproblem(Metric(B), region, y, slope), rough=True).y - y
        fall = -float(slope @ step)
        for t in (1.0, 0.99, *0.5 ** np.arange(1, 30)):
            lower = g.divergence(x, ahead) if g.inside(ahead := y + t * step) else np.inf
            if lower <= value * (1 + 1e-14) - 1e-4 * t * fall:
                break
        else:
            break
        y, value = ahead, lower
        if t * norm_inf(step) <= 1e-11 * max(norm_inf(x), norm_inf(y)) or fall <= 1e-16 * value:
            break
    return y
