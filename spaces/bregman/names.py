"""Reading the argument `generator`, which may be a generator, the name of one, or None."""

from collections.abc import Callable

from spaces.banach.base import BanachSpace
from spaces.bregman.generators import Generator, PowerNorm
from spaces.bregman.separable import Burg, Entropy, FermiDirac, Hellinger
from spaces.bregman.spectral import LogDet, VonNeumann
from spaces.numerics.errors import InputError, unknown_name

# Only a generator that needs nothing but a space can be asked for by name.
GENERATORS: dict[str, Callable[[BanachSpace], Generator]] = {
    "entropy": Entropy,
    "burg": Burg,
    "fermi-dirac": FermiDirac,
    "hellinger": Hellinger,
    "von-neumann": VonNeumann,
    "log-det": LogDet,
}


def generator_named(name: str) -> Callable[[BanachSpace], Generator]:
    """The class of generators with this name. Only its letters count, so "FermiDirac" is "fermi-dirac"."""
    letters = "".join(character for character in name.lower() if character.isalpha())
    if letters == "tsallis":
        raise InputError("Tsallis's generator needs its q. Pass vqep.Tsallis(problem.space, q).")
    for known_name, generator_class in GENERATORS.items():
        if letters == known_name.replace("-", ""):
            return generator_class
    raise unknown_name("generator", name, GENERATORS)


def as_generator(generator: object, space: BanachSpace) -> Generator:
    """The generator that the argument means for a problem in this space; None means half the squared norm."""
    if generator is None:
        return PowerNorm(space)
    if isinstance(generator, str):
        generator_class = generator_named(generator)
        return generator_class(space)
    if not isinstance(generator, Generator):
        raise InputError(
            "generator must be a generator, such as vqep.Entropy(problem.space), or a name, such as "
            f'"entropy", not {generator!r}.'
        )
    # It may be built on another space than the problem, so only the dimensions are compared.
    if generator.space.n != space.n:
        raise InputError(
            f"The generator is built on {generator.space!r}, but the problem has {space.n} unknowns."
        )
    return generator
