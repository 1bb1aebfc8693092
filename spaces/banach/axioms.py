"""The check that a user's norm and duality map belong together.

Every projection and every verdict trusts both, so a space is tested once, before its first use. At some
seeded points x and directions d, a norm N and its duality map J must have

    N(t x) = |t| N(x),      <x, J(x)> = N(x)^2,
    <d, J(x)> = the slope of N^2 / 2 at x along d,      |<d, J(x)>| <= N(d) N(x).

The last follows from the triangle inequality. This is a test and not a proof.
"""

from typing import NamedTuple

from spaces.banach.base import DIFFERENCE_STEP, BanachSpace
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError, InputError
from spaces.numerics.sampler import Sampler

# How nearly the two sides of a law must agree. It leaves room for the error of the central differences.
_AGREEMENT = 1e-5
# A wrong formula is wrong nearly everywhere, so a few points find it.
_TRIAL_POINTS = 4
# Entries stay this far from 0, where a norm such as that of l^1.5 is too curved for differences.
_SMALLEST_ENTRY = 0.2
# The factor of the test of homogeneity. It is no power of two, which the wrapper of a user's norm may undo.
_FACTOR = 1.7


class _Law(NamedTuple):
    """An equation in words, its two sides at one point, and the size that their difference is judged by."""

    statement: str
    found: float
    expected: float
    scale: float


def as_space(given: object, name: str = "space") -> BanachSpace:
    """The argument, checked to be a space whose duality map is that of its norm."""
    if not isinstance(given, BanachSpace):
        raise InputError(f"{name} must be a space, such as vqep.Euclidean(n), not {given!r}.")
    if not hasattr(given, "pairing"):
        raise InputError(f"{type(given).__name__}.__init__ must call super().__init__(n, weights).")
    if not given._agrees:
        try:
            fault = _first_fault(given)
        except EvaluationError as error:
            fault = str(error)
        if fault:
            raise InputError(f"The norm and the duality map of {given!r} disagree: {fault}.")
        given._record_agreement()
    return given


def _first_fault(space: BanachSpace) -> str | None:
    """Words for the first law that fails at some seeded points, or None if all hold."""
    sampler = Sampler()
    for _ in range(_TRIAL_POINTS):
        magnitudes = sampler.uniform(_SMALLEST_ENTRY, 1, (2, space.n))
        signs = sampler.choice([-1, 1], (2, space.n))
        x, d = magnitudes * signs
        size = space.norm(x)
        laws = _laws_at(space, x, size, d)
        # Both tests are written so that NaN fails them.
        if not size > 0:
            return f"norm(x) must be positive, but is {size:g} at x = {show(x)}"
        for law in laws:
            if not abs(law.found - law.expected) <= _AGREEMENT * law.scale:
                sides = f"{law.found:.6g} and {law.expected:.6g}"
                return f"{law.statement}, but they are {sides} at x = {show(x)}"
    return None


def _laws_at(space: BanachSpace, x: Array, size: float, d: Array) -> list[_Law]:
    """Both sides of each law, at a point x whose norm is `size`, and along the direction d."""
    product = size * space.norm(d)
    J = space.duality_map(x)
    h = DIFFERENCE_STEP
    slope = (space.norm(x + h * d) ** 2 - space.norm(x - h * d) ** 2) / (4 * h)
    rescaled_size = space.norm(-_FACTOR * x) / _FACTOR
    laws = [
        _Law(f"norm(-{_FACTOR} x) / {_FACTOR} must be norm(x)", rescaled_size, size, size),
        _Law("pair(x, J(x)) must be norm(x)^2, with the weights", space.pair(x, J), size**2, size**2),
        _Law("pair(d, J(x)) must be the slope of norm^2 / 2 along d", space.pair(d, J), slope, product),
        # The inequality a <= b, as the equation max(a, b) = b.
        _Law("pair(d, J(x)) must not exceed norm(d) norm(x)", max(abs(slope), product), product, product),
    ]
    # These two are right by construction unless the user has overridden them.
    if type(space).inverse_duality_map is not BanachSpace.inverse_duality_map:
        distance = space.norm(space.inverse_duality_map(J) - x)
        laws.append(_Law("the distance of inverse_duality_map(J(x)) from x must be 0", distance, 0.0, size))
    if type(space).dual_norm is not BanachSpace.dual_norm:
        laws.append(_Law("dual_norm(J(x)) must be norm(x)", space.dual_norm(J), size, size))
    return laws
