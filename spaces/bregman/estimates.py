"""Two quantities of a Bregman distance D that are minima of non-convex problems, and so are searched for.

The modulus of total convexity is the infimum of D(y, x) over the sphere norm(y - x) = t. The sphere is
parametrised by directions d, as y = x + t d / norm(d), and a quasi-Newton method descends in d.

The right projection of x minimises D(x, y) over the y in a convex set. With H the Hessian of the generator g,
the derivatives of D(x, .) at y are

    gradient = H(y) (y - x),    Hessian = H(y) - (the derivative of H at y along x - y).

A projected Newton method with a backtracking search descends on it.

Both searches find local minima only, so their values estimate the true ones from above.
"""

from typing import NamedTuple

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from spaces.numerics.backtracking import SUFFICIENT_DECREASE, backtrack, step_lengths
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
from spaces.numerics.sampler import Sampler
from spaces.prox.geometry import Geometry, Metric
from spaces.prox.routes.table import minimise
from spaces.prox.subproblem import Subproblem
from spaces.sets.region import Region

# The numbers of directions that are tried on the sphere, and of the best ones from which a descent starts.
# They are rules of thumb: more would miss the global minimum less often, and take longer.
_RANDOM_DIRECTIONS = 20
_FLATTEST_AXES = 50
_FLATTEST_EIGENVECTORS = 3
_DESCENTS = 6
# A descent on the sphere runs until its value changes by little more than rounding, or its slope is tiny.
_DESCENT_TOLERANCES = {"ftol": 1e-14, "gtol": 1e-9}
# It stands for log(D) outside the domain. It is finite, as L-BFGS-B needs, and above the log of any float.
_LOG_OUTSIDE_DOMAIN = 1e3

# H is differenced over this share of the way to x, or of the way to the domain's edge if that is shorter.
# A smaller share would add rounding error, and a larger one truncation error.
_DIFFERENCE_STEP = 1e-6
# The way to the edge counts as at least this share of the largest entry, so that the difference is not 0 / 0
# for a y on the edge. The second number does the same for y = 0.
_LEAST_RELATIVE_ROOM = 1e-9
_LEAST_ROOM = 1e-300
# Where the Hessian's two terms cancel, this share of H is left. It is about the error of the difference.
_CURVATURE_MARGIN = 1e-6
# This share of the Hessian's largest entry is added to its diagonal, to keep the model solvable where g is
# flat. It is well above rounding, and too small to slow Newton's method elsewhere.
_REGULARISATION = 1e-10

# A safeguard, which leaves room for linear convergence where the Hessian had to be altered.
_MOST_NEWTON_STEPS = 300
# A full step may end on the edge of the domain, where g has no gradient, so the second stops just short of
# it. The halvings then go down to about 2e-9.
_STEP_LENGTHS = (1.0, 0.99, *step_lengths(29, first=0.5))
# A step may raise the distance by this share, since near a minimiser the true fall is lost in rounding.
_DISTANCE_ROUNDING = 1e-14
# Newton's method ends when it moves by this share of the points' size, which leaves a few digits to rounding,
_STEP_TOLERANCE = 1e-11
# or when it predicts a fall of this share of the distance, which a float could not show.
_FALL_TOLERANCE = 1e-16


def least_distance(g: Geometry, space: BanachSpace, x: Array, t: float) -> float:
    """The least D(y, x) found with norm(y - x) = t, or inf if no such y was found in the domain of g."""
    from scipy.optimize import minimize

    sphere = _SphereSearch(g, space, x, t)
    directions = sorted(_trial_directions(g, space, x), key=sphere.distance)
    for direction in directions[:_DESCENTS]:
        if sphere.distance(direction) < np.inf:
            start = direction / norm_inf(direction)
            # The result is not needed, since the sphere records the least distance that it is asked for.
            minimize(sphere.log_distance, start, jac=True, method="L-BFGS-B", options=_DESCENT_TOLERANCES)
    return sphere.least


class _SphereSearch:
    """D(y, x) on the sphere y = x + t d / norm(d), as a function of the direction d.

    Attributes:
        g, space, x, t: the generator, the space whose norm is meant, and the sphere's centre and radius.
        slope_at_x: the partial derivatives of g at x.
        least: the least distance that has been evaluated.
    """

    def __init__(self, g: Geometry, space: BanachSpace, x: Array, t: float) -> None:
        self.g = g
        self.space = space
        self.x = x
        self.t = t
        self.slope_at_x = g.partials(x)
        self.least = np.inf

    def distance(self, d: Array) -> float:
        """D(y, x) in the direction d, or inf where it has no value."""
        if not d.any():
            return np.inf
        y = self.x + d * (self.t / self.space.norm(d))
        distance = self.g.divergence(y, self.x)
        if np.isnan(distance):
            return np.inf
        self.least = min(self.least, distance)
        return distance

    def log_distance(self, d: Array) -> tuple[float, Array]:
        """log D(y, x) and its partial derivatives in d. The logarithm makes the tolerances relative ones."""
        distance = self.distance(d)
        if not 0 < distance < np.inf:
            return _LOG_OUTSIDE_DOMAIN, 0 * d
        length = self.space.norm(d)
        y = self.x + d * (self.t / length)
        if not self.g.inside(y):
            return _LOG_OUTSIDE_DOMAIN, 0 * d

        # With norm(d) held fixed, the chain rule gives (g'(y) - g'(x)) t / (norm(d) D).
        slope = (self.g.partials(y) - self.slope_at_x) * (self.t / length / distance)
        # The change of norm(d), whose gradient is J(d) / norm(d), takes away the slope along d itself.
        normal = self.space.to_partials(self.space.duality_map(d))
        return np.log(distance), slope - normal * (slope @ d / length**2)


def _trial_directions(g: Geometry, space: BanachSpace, x: Array) -> list[Array]:
    """Directions from x in which D(., x) may grow slowly, each with both signs."""
    n = x.size
    directions = [x, np.ones(n)]
    directions.extend(Sampler().normal(size=(_RANDOM_DIRECTIONS, n)))

    # For a short step d the distance is about d @ H @ d / 2, so it is least where the curvature is least.
    H = with_rank_one(*g.curvature(x))
    axes_by_curvature = np.argsort(diagonal_of(H) / space.weights)
    for i in axes_by_curvature[:_FLATTEST_AXES]:
        axis = np.zeros(n)
        axis[i] = 1.0
        directions.append(axis)
    if n <= MOST_DENSE_VARIABLES:
        _, eigenvectors = np.linalg.eigh(to_dense(H))
        directions.extend(eigenvectors.T[:_FLATTEST_EIGENVECTORS])
    return directions + [-direction for direction in directions]


def right_projection(g: Geometry, region: Region, x: Array, starts: list[Array]) -> Array:
    """The best local minimiser of D(x, .) that Newton's method reaches from these points of the region.

    A start at which g is not differentiable is passed over.
    """
    minimisers = [_newton_descent(g, g.within(region), x, start) for start in starts if g.inside(start)]
    return min(minimisers, key=lambda y: g.divergence(x, y))


class _Iterate(NamedTuple):
    """A point y, the distance D(x, y), and the length of the step that led there."""

    y: Array
    distance: float
    step_length: float


def _newton_descent(g: Geometry, region: Region, x: Array, start: Array) -> Array:
    """A local minimiser of D(x, .) over the region, from a start that lies in it."""
    current = _Iterate(start, g.divergence(x, start), step_length=0.0)
    for _ in range(_MOST_NEWTON_STEPS):
        step, predicted_fall = _newton_step(g, region, x, current.y)
        accepted = _line_search(g, x, current, step, predicted_fall)
        if accepted is None:
            break
        current = accepted

        moved = current.step_length * norm_inf(step)
        if moved <= _STEP_TOLERANCE * max(norm_inf(x), norm_inf(current.y)):
            break
        if predicted_fall <= _FALL_TOLERANCE * current.distance:
            break
    return current.y


def _newton_step(g: Geometry, region: Region, x: Array, y: Array) -> tuple[Array, float]:
    """The step from y that minimises a quadratic model of D(x, .) over the region.

    Returns:
        The step, and the fall of the distance that the gradient predicts for it.
    """
    H, v, a = g.curvature(y)  # The Hessian of g is H + a v v'.
    gradient = times(H, y - x) + a * float(v @ (y - x)) * v
    hessian = _distance_hessian(g, x, y)
    hessian = add(hessian, np.full(y.size, _REGULARISATION * abs(hessian).max()))
    # The model is gradient @ d + d @ hessian @ d / 2, for the step d from y. With `rough`, a feasible point
    # is taken even if it fails the check of optimality, since the line search will judge it.
    model = Subproblem(Metric(hessian), region, y, gradient)
    step = minimise(model, rough=True).y - y
    return step, -float(gradient @ step)


def _line_search(
    g: Geometry, x: Array, current: _Iterate, step: Array, predicted_fall: float
) -> _Iterate | None:
    """The first point along the step that meets Armijo's condition for D(x, .), or None if none does."""
    ceiling = current.distance * (1 + _DISTANCE_ROUNDING)

    def attempt(length: float) -> _Iterate | None:
        y = current.y + length * step
        distance = np.inf
        if g.inside(y):
            distance = g.divergence(x, y)
        if distance <= ceiling - SUFFICIENT_DECREASE * length * predicted_fall:
            return _Iterate(y, distance, length)
        return None

    return backtrack(attempt, _STEP_LENGTHS)


def _distance_hessian(g: Geometry, x: Array, y: Array) -> Matrix:
    """The Hessian of D(x, .) at y, made positive definite. If that fails, it is the Hessian of g."""
    # The curvature changes fastest near the edge of the domain, so the difference is shorter there.
    low, high = g.ends
    room = np.minimum(y - low, high - y)
    room = np.maximum(room, _LEAST_RELATIVE_ROOM * norm_inf(y) + _LEAST_ROOM)
    t = _DIFFERENCE_STEP / max(norm_inf((x - y) / room), 1.0)

    curvature_here = with_rank_one(*g.curvature(y))
    curvature_ahead = with_rank_one(*g.curvature(y + t * (x - y)))
    minus_derivative = add(curvature_here, -curvature_ahead) / t
    hessian = add(curvature_here * (1 + _CURVATURE_MARGIN), minus_derivative)

    if hessian.ndim == 2 and y.size <= MOST_DENSE_VARIABLES:
        hessian = to_dense(hessian)  # `definite` leaves a sparse matrix as it is.
    hessian = definite(hessian)
    if definite_solver(hessian) is None:
        return curvature_here
    return hessian
