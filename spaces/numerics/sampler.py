"""The one source of random numbers. It is always seeded, so the same call gives the same verdict."""

import numpy as np

from spaces.numerics.arrays import Array


class Sampler(np.random.Generator):
    """numpy's default generator with a fixed seed, and with draws of points from a box.

    Args:
        seed: samplers with the same seed draw the same numbers.

    Example:
        >>> point = Sampler().near(np.zeros(2), 1.0, lower=0.5, upper=np.inf)
        >>> bool(((point >= 0.5) & (point <= 1)).all())
        True
    """

    def __init__(self, seed: int | None = 0) -> None:
        # A user's seed may be anything that numpy takes for one, such as a generator.
        super().__init__(np.random.default_rng(seed).bit_generator)

    def in_box(self, lower: Array | float, upper: Array | float, shape: int | tuple[int, ...]) -> Array:
        """Uniform draws between finite bounds: one point for the shape n, and k rows for (k, n)."""
        return lower + (upper - lower) * self.random(shape)

    def near(
        self,
        center: Array,
        reach: Array | float,
        lower: Array | float,
        upper: Array | float,
        count: int | None = None,
    ) -> Array:
        """A uniform point within `reach` of the center in each entry, and within the bounds.

        The bounds may be infinite. With `count`, the result has that many points as its rows.
        """
        low = np.minimum(np.maximum(center - reach, lower), upper)
        high = np.minimum(np.maximum(center + reach, lower), upper)
        if count is None:
            return self.in_box(low, high, center.size)
        return self.in_box(low, high, (count, center.size))
