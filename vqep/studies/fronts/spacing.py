"""Where to put a given number of points, so that no part of a front is far from one."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spaces.numerics.arrays import Array, Index

_SWEEPS = 15


def divisions(lengths: Array, count: int) -> Index:
    """Into how many parts `count` new points should cut each stretch of a curve."""
    parts = np.ones(lengths.size, int)
    for _ in range(count if lengths.size else 0):
        parts[np.argmax(lengths**2 / (parts * (parts + 1)))] += 1
    return parts


def centres(samples: Array, fixed: Array, count: int) -> Index:
    """So many samples of a surface that serve it best beside the fixed points, by Lloyd's iteration."""
    room, chosen = cdist(samples, fixed).min(axis=1), []
    for _ in range(count):
        chosen.append(k := int(room.argmax()))
        room = np.minimum(room, np.linalg.norm(samples - samples[k], axis=1))
    free = samples[chosen]
    for _ in range(_SWEEPS):
        owners = KDTree(np.r_[free, fixed]).query(samples)[1]
        sums, sizes = np.zeros((count + len(fixed), samples.shape[1])), np.bincount(owners, minlength=count)
        np.add.at(sums, owners, samples)
        free = np.where(sizes[:count, None] > 0, sums[:count] / np.maximum(sizes[:count, None], 1), free)
    return np.unique(KDTree(samples).query(free)[1])


def crowded(places: Array, count: int) -> list[int]:
    """So many points that are missed least. Those that are lowest in some coordinate go last."""
    apart, worth, gone = cdist(places, places), np.zeros(len(places)), []
    np.fill_diagonal(apart, np.inf)
    worth[places.argmin(axis=0)] = 1e3
    for _ in range(count):
        nearest = np.minimum(np.partition(apart, 1, axis=1)[:, :2], 10)
        gone.append(k := int(np.argmin(nearest.prod(axis=1) + worth)))
        apart[:, k], worth[k] = np.inf, np.inf
    return gone
