"""Where to put a given number of points, so that no part of a front is far from one."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array, Index

_LLOYD_SWEEPS = 15  # The samples only approximate the front, so the iteration need not converge.

# Places are shares of the front's extent. The cap is thus above every true distance, and stands in for a
# neighbour that is missing. The bonus is above every product of two distances.
_DISTANCE_CAP = 10
_END_BONUS = 1e3


def divisions(lengths: Array, count: int) -> Index:
    """Into how many equal parts `count` new points should cut each stretch of a curve.

    A stretch of length L in p parts adds L^2 / p to the sum of the squared gaps. One more point lowers that
    by L^2 / (p (p + 1)), and each point goes where this gain is greatest.
    """
    parts = np.ones(lengths.size, int)
    if lengths.size:
        for _ in range(count):
            gains = lengths**2 / (parts * (parts + 1))
            parts[np.argmax(gains)] += 1
    return parts


def spread_among(samples: Array, fixed: Array, count: int) -> Index:
    """The indices of at most `count` samples of a surface that, with the fixed points, cover it evenly.

    This is Lloyd's iteration: each centre moves to the mean of the samples to which it is the nearest.
    """
    centres = samples[_farthest_first(samples, fixed, count)]
    for _ in range(_LLOYD_SWEEPS):
        _, owners = KDTree(np.r_[centres, fixed]).query(samples)
        sums = np.zeros((count + len(fixed), samples.shape[1]))
        np.add.at(sums, owners, samples)
        cell_sizes = np.bincount(owners, minlength=count)[:count, None]
        means = sums[:count] / np.maximum(cell_sizes, 1)
        centres = np.where(cell_sizes > 0, means, centres)
    _, nearest_samples = KDTree(samples).query(centres)
    return np.unique(nearest_samples)


def _farthest_first(samples: Array, fixed: Array, count: int) -> list[int]:
    """The indices of `count` samples, each the farthest from the fixed points and from those before it."""
    distances = cdist(samples, fixed).min(axis=1)
    chosen = []
    for _ in range(count):
        farthest = int(distances.argmax())
        chosen.append(farthest)
        distances = np.minimum(distances, np.linalg.norm(samples - samples[farthest], axis=1))
    return chosen


def most_crowded(places: Array, count: int) -> list[int]:
    """The indices of the `count` points that a front would miss least.

    They are removed one at a time, by the product of the distances to their two nearest neighbours. The ends
    of the front, which are lowest in some coordinate, go last.

    Args:
        places: the points, one a row, with each coordinate as a share of the front's extent.
    """
    distances = cdist(places, places)
    np.fill_diagonal(distances, np.inf)
    bonuses = np.zeros(len(places))
    bonuses[places.argmin(axis=0)] = _END_BONUS
    removed = []
    for _ in range(count):
        two_nearest = np.minimum(np.partition(distances, 1, axis=1)[:, :2], _DISTANCE_CAP)
        crowded = int(np.argmin(two_nearest.prod(axis=1) + bonuses))
        removed.append(crowded)
        # A removed point is no one's neighbour, and is not chosen again.
        distances[:, crowded] = np.inf
        bonuses[crowded] = np.inf
    return removed
