"""The Bregman projection between two obstacles in W^{1,p}_0, which is a taut string.

A function's rise over a cell is the difference of its values at the cell's two nodes, and its flux there is
sign(rise) |rise|^(p - 1). The projection y of x, under the p-th power of the norm, solves an obstacle
problem of the p-Laplacian: wherever y touches no obstacle, the fluxes of y and x differ by a constant.
Between two points of contact y is thus known up to that constant, which the heights at the two points fix.

The points of contact are found by recursion. Where a free stretch of string violates an obstacle most, the
solution touches that obstacle: Wu, Nip and He, "A new combinatorial algorithm for separable convex resource
allocation with nested bound constraints".
"""

import numpy as np

from spaces.numerics.arrays import Array, Index
from spaces.numerics.clock import watch_clock
from spaces.numerics.matrices import norm_inf
from spaces.numerics.roots import monotone_roots

# For p > 2, a rise has an infinite derivative where its flux is 0. For that derivative, a flux counts as at
# least this share of the largest, which is about its rounding.
_SMALLEST_FLUX = 1e-16
# A violation below this share of the string's size is rounding, and makes no point of contact.
_NEGLIGIBLE_VIOLATION = 1e-15


def cell_rises(x: Array) -> Array:
    """The rise over each of the n + 1 cells, for a function with these n inner values and 0 at the ends."""
    padded = np.zeros(x.size + 2)
    padded[1:-1] = x
    return padded[1:] - padded[:-1]


def _signed_power(v: Array, a: float) -> Array:
    """sign(v) |v|^a."""
    return np.copysign(abs(v) ** a, v)


def rises_with_totals(flux: Array, starts: Index, totals: Array, p: float) -> Array:
    """The rises whose flux is `flux` + c, with one constant c for each run of consecutive cells.

    Args:
        flux: one value for each cell.
        starts: the first cell of each run.
        totals: what the rises of each run must add up to. This decides its c.
        p: the exponent of the space.
    """
    lengths = np.diff(starts, append=flux.size)
    # The flux of a straight line with the run's total. The first guess gives flux + c that mean.
    line_flux = _signed_power(totals / lengths, p - 1)
    c = line_flux - np.add.reduceat(flux, starts) / lengths
    if p == 2:
        # Rises and fluxes are the same, so the guess is exact.
        return flux + np.repeat(c, lengths)

    exponent = 1 / (p - 1)
    flux_size = norm_inf(flux)
    if flux_size == 0:
        flux_size = 1.0
    smallest_flux = _SMALLEST_FLUX * flux_size

    def rises_and_rates(c: Array) -> tuple[Array, Array]:
        """Each cell's rise, and the derivative of that by c."""
        shifted = flux + np.repeat(c, lengths)
        rises = _signed_power(shifted, exponent)
        rates = exponent * np.maximum(abs(shifted), smallest_flux) ** (exponent - 1)
        return rises, rates

    def excess_and_rate(c: Array) -> tuple[Array, Array]:
        """By how much each run's rises exceed its total, and the derivative of that by c."""
        total, rate = np.add.reduceat(rises_and_rates(c), starts, axis=1)
        return total - totals, rate

    # At the lower end no cell rises more than the straight line does, and at the upper end none rises less.
    low = line_flux - np.maximum.reduceat(flux, starts)
    high = line_flux - np.minimum.reduceat(flux, starts)
    c = monotone_roots(excess_and_rate, c, low, high, unit=np.maximum(abs(low), abs(high)))

    # The excess that is left calls for a change below the rounding of c. So the last Newton step is applied
    # to the rises themselves.
    rises, rates = rises_and_rates(c)
    excess, rate = excess_and_rate(c)
    return rises - rates * np.repeat(excess / rate, lengths)


def taut_string(lower: Array, upper: Array, p: float, x: Array) -> Array:
    """The Bregman projection of x under norm^p, between the obstacles `lower` and `upper`."""
    # Fluxes are taken at the size 1, where no power overflows.
    size = norm_inf(np.clip(x, lower, upper) - x) + norm_inf(x)
    if size == 0:
        size = 1.0
    flux = _signed_power(cell_rises(x) / size, p - 1)

    # The string y includes the two ends, which are its first points of contact. Each round adds at least one
    # more, so the loop ends.
    y = np.concatenate([[0.0], x, [0.0]])
    clipped = y.copy()
    contacts = np.array([0, x.size + 1])
    while True:
        watch_clock()
        clipped[1:-1] = np.minimum(np.maximum(y[1:-1], lower), upper)
        new_contacts = _worst_violations(abs(y - clipped)[:-1], contacts, size)
        if not new_contacts.size:
            return clipped[1:-1]

        contacts = np.union1d(contacts, new_contacts)
        contact_heights = clipped[contacts]
        rises = rises_with_totals(flux, contacts[:-1], np.diff(contact_heights) / size, p)
        heights = size * np.cumsum(rises)
        # Rounding builds up along the sum, so each stretch is moved to end at its own point of contact.
        drift = contact_heights[1:] - heights[contacts[1:] - 1]
        y[1:] = heights + np.repeat(drift, np.diff(contacts))
        y[contacts] = contact_heights


def _worst_violations(violations: Array, contacts: Index, size: float) -> Index:
    """The nodes with the greatest violation in each stretch between two contacts, unless it is rounding.

    `violations` has an entry for each node but the right end, and `size` is that of the string.
    """
    worst_by_stretch = np.maximum.reduceat(violations, contacts[:-1])
    worst = np.repeat(worst_by_stretch, np.diff(contacts))
    return np.flatnonzero((violations == worst) & (worst > _NEGLIGIBLE_VIOLATION * size))
