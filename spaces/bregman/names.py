"""The argument `generator`: an object, a name, or nothing."""

from typing import Any

from spaces.banach.base import BanachSpace
from spaces.bregman.generators import Generator, PowerNorm
from spaces.bregman.separable import Burg, Entropy, FermiDirac, Hellinger
from spaces.bregman.spectral import LogDet, VonNeumann
from spaces.numerics.errors import InputError, unknown_name

GENERATORS = {
    "entropy": Entropy,
    "burg": Burg,
    "fermi-dirac": FermiDirac,
    "hellinger": Hellinger,
    "von-neumann": VonNeumann,
    "log-det": LogDet,
}


def generator_named(name: str) -> Any:
    """The class of generators with this name, however its words are joined."""
    letters = "".join(filter(str.isalpha, name.lower()))
    if letters == "tsallis":
        raise InputError("Tsallis's generator needs its q. Pass vqep.Tsallis(problem.space, q).")
    for known, kind in GENERATORS.items():
        if letters == known.replace("-", ""):
            return kind
    raise unknown_name("generator", name, GENERATORS)


def as_generator(given: Any, space: BanachSpace) -> Generator:
    """The generator for a problem in this space; half the squared norm if there is none."""
    if given is None or isinstance(given, str):
        return PowerNorm(space) if given is None else generator_named(given)(space)
    if not isinstance(given, Generator):
        raise InputError(
            "generator must be a generator, such as vqep.Entropy(problem.space), or a name, such as "
            f'"entropy", not {given!r}.'
        )
    if given.space.n != space.n:
        raise InputError(
            f"The generator is built on {given.space!r}, but the problem has {space.n} unknowns."
        )
    return given
