"""The check that a user's norm and duality map belong together."""

from typing import Any

import numpy as np

from spaces.banach.base import _STEP, BanachSpace
from spaces.numerics.callables import show
from spaces.numerics.errors import EvaluationError, InputError

_AGREEMENT = 1e-5  # How nearly a norm and a duality map must agree, in view of those differences.


def as_space(given: Any, name: str = "space") -> BanachSpace:
    """The argument, checked to be a space whose duality map is that of its norm."""
    if not isinstance(given, BanachSpace):
        raise InputError(f"{name} must be a space, such as vqep.Euclidean(n), not {given!r}.")
    if not hasattr(given, "pairing"):
        raise InputError(f"{type(given).__name__}.__init__ must call super().__init__(n, weights).")
    if not given._agrees:
        try:
            fault = _disagreement(given)
        except EvaluationError as error:
            fault = str(error)
        if fault:
            raise InputError(f"The norm and the duality map of {given!r} disagree: {fault}.")
        given._agrees = True
    return given


def _disagreement(space: BanachSpace) -> str | None:
    """The first law of a norm and its duality map that fails at some seeded points."""
    random = np.random.default_rng(0)
    for _ in range(4):
        x, d = random.uniform(0.2, 1, (2, space.n)) * random.choice([-1, 1], (2, space.n))
        size, apart, J = space.norm(x), space.norm(d), space.duality_map(x)
        slope = (space.norm(x + _STEP * d) ** 2 - space.norm(x - _STEP * d) ** 2) / (4 * _STEP)
        laws = {
            "norm(-1.7 x) / 1.7 must be norm(x)": (space.norm(-1.7 * x) / 1.7, size, size),
            "pair(x, J(x)) must be norm(x)^2, with the weights": (space.pair(x, J), size**2, size**2),
            "pair(d, J(x)) must be the slope of norm^2 / 2 along d": (space.pair(d, J), slope, size * apart),
            "pair(d, J(x)) must not exceed norm(d) norm(x)": (
                max(abs(slope), size * apart),
                *[size * apart] * 2,
            ),
        }
        if type(space).inverse_duality_map is not BanachSpace.inverse_duality_map:
            apart = space.norm(space.inverse_duality_map(J) - x)
            laws["the distance of inverse_duality_map(J(x)) from x must be 0"] = apart, 0.0, size
        if type(space).dual_norm is not BanachSpace.dual_norm:
            laws["dual_norm(J(x)) must be norm(x)"] = space.dual_norm(J), size, size
        if not size > 0:
            return f"norm(x) must be positive, but is {size:g} at x = {show(x)}"
        for law, (found, expected, scale) in laws.items():
            if not abs(found - expected) <= _AGREEMENT * scale:
                return f"{law}, but they are {found:.6g} and {expected:.6g} at x = {show(x)}"
    return None
