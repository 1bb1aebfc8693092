"""An infeasible interior path, for problems on which no guess of the active set is good.

Its steps are those of Mehrotra, "On the implementation of a primal-dual interior point method".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.clock import watch_clock
from spaces.numerics.matrices import greatest, norm2, norm_inf
from vqep.model.kkt import Complementarity, Conditions, Point

_TO_BOUNDARY = 0.995
_PATIENCE = 12  # Steps that do not reduce the residual.


@dataclass
class Iterate:
    """z with its point and the values R there, and the slack and the dual of each bound."""

    z: Array
    point: Point
    multipliers: Array
    R: Array
    slack: Array
    dual: Array


class Path:
    """The perturbed conditions: R is the sum of the bounds' duals, and slack * dual = mu."""

    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.system = system = Complementarity(conditions, point, np.zeros(point.g.size))
        self.pinned = system.lower >= system.upper
        low, high = (np.flatnonzero(np.isfinite(end) & ~self.pinned) for end in (system.lower, system.upper))
        self.at, self.bound = np.r_[low, high], np.r_[system.lower[low], system.upper[high]]
        self.sign = np.r_[np.ones(low.size), -np.ones(high.size)]
        self.start = point

    @staticmethod
    def near(conditions: Conditions, start: Point, reach: float) -> "Path | None":
        """The path from a point well within the bounds; None if the problem is undefined there.

        It suits a solution up to about `reach` times the size of the start.
        """
        region = conditions.region
        margin = np.minimum(0.25 * (region.upper - region.lower), 0.1 * reach * start.size)
        point = conditions.where_defined(np.clip(start.x, region.lower + margin, region.upper - margin))
        return None if point is None or point.g.size != start.g.size else Path(conditions, point)

    def __iter__(self) -> Iterator[tuple[Iterate, float]]:
        """The iterates with their errors, for as long as these fall."""
        iterate, least, idle = self._first(), np.inf, 0
        while idle < _PATIENCE and (following := self._step(iterate)) is not None:
            iterate, error = following, self.system.error(following.z, following.R)
            yield iterate, error
            size = error * norm_inf(iterate.z)
            least, idle = (size, 0) if size < 0.7 * least else (least, idle + 1)

    def _first(self) -> Iterate:
        """All products are equal, and large enough to leave room for the whole way."""
        system, point, n = self.system, self.start, self.system.n
        z = system.joined(point.x, 0 * point.g)
        R = system.values(point, 0 * point.g)
        size = max(norm_inf(z), norm_inf(R[n:][point.equal]), greatest(-R[n:])) or 1.0
        force = norm_inf(R[:n]) or size
        size = max(size, min(force, 1e3 * size)) if system.conditions.piecewise_affine else size
        z[n:] = np.where(point.equal, 0.0, size * force / np.maximum(R[n:], size))
        slack, multipliers = self.sign * (z[self.at] - self.bound), system.apart(z)[1]
        dual = size * force / np.maximum(slack, np.where(self.at < n, size / 100, 0))
        return Iterate(z, point, multipliers, system.values(point, multipliers), slack, dual)

    def _spread(self, values: Array) -> Array:
        return np.bincount(self.at, values, self.pinned.size).astype(float)

    def _merit(self, iterate: Iterate, size: float) -> float:
        """Tanabe's potential, which falls with the residual and keeps the products apart from zero."""
        left = np.where(self.pinned, 0.0, iterate.R - self._spread(self.sign * iterate.dual))
        products = iterate.slack * iterate.dual
        return float(2 * np.log(norm2(np.r_[left, products / size])) - np.log(products).mean())

    def _step(self, here: Iterate) -> Iterate | None:
        """A corrected step, or else a plain one towards the centre; None if neither is accepted."""
        watch_clock()
        system, slack, dual = self.system, here.slack, here.dual
        system.linearise(here.point, here.multipliers)
        solve = system.barrier_solver(self._spread(dual / slack) + 1e20 * self.pinned)
        if solve is None or not slack.size:
            return None

        def direction(products: Array) -> tuple[float, Array, Array, Array]:
            """The longest step within the bounds, and the changes of z, the slacks and the duals."""
            move = np.where(self.pinned, 0.0, solve(self._spread(self.sign * products / slack) - here.R))
            along = self.sign * move[self.at]
            rise = (products - dual * along) / slack - dual
            return 1 / max(greatest(-along / slack), greatest(-rise / dual), _TO_BOUNDARY), move, along, rise

        mu, (t, _, along, rise) = slack @ dual / slack.size, direction(0 * slack)
        t = min(t, 1.0)
        centring = min(float((slack + t * along) @ (dual + t * rise) / slack.size / mu) ** 3, 0.9)
        centring = centring if system.conditions.piecewise_affine else max(centring, 0.02)
        directions = [direction(centring * mu - along * rise)]
        if not directions[0][0] > 0.3 or not system.conditions.piecewise_affine:
            directions.append(direction(np.full(slack.size, max(centring, 0.2) * mu)))
            directions = directions[::-1] if not 2 * directions[0][0] > directions[1][0] else directions
        for k, (t, *changes) in enumerate(directions, 1):
            for length in _TO_BOUNDARY * t * 0.5 ** np.arange(20 if k == len(directions) else 2):
                if (trial := self._moved(here, *(length * change for change in changes))) is not None:
                    return trial
        return None

    def _moved(self, here: Iterate, move: Array, along: Array, rise: Array) -> Iterate | None:
        """The iterate after these changes, if the problem is defined there and the merit has fallen."""
        system, z, size = self.system, here.z + move, norm_inf(here.z)
        if not np.isfinite(z).all():
            return None
        x, multipliers = system.apart(z)
        if (point := system.conditions.where_defined(x)) is None or point.g.size != multipliers.size:
            return None
        trial = Iterate(
            z, point, multipliers, system.values(point, multipliers), here.slack + along, here.dual + rise
        )
        accepted = system.conditions.piecewise_affine or self._merit(trial, size) < self._merit(here, size)
        return trial if accepted else None
