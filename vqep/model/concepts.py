"""What "solution" means for a vector problem."""

from enum import StrEnum

from spaces.numerics.errors import unknown_name


class Concept(StrEnum):
    """A solution concept. Each asks for x in T(x) and, for every y in T(x):

    - weak: f(x, y) is not in -int C;
    - efficient: f(x, y) is not in -C, unless it is 0;
    - proper: c @ f(x, y) >= 0, for one weight c inside C+;
    - strong: f(x, y) is in C;
    - dual (Minty): f(y, x) is in -C;
    - weak-dual (weak Minty): f(y, x) is not in int C.
    """

    WEAK = "weak"
    EFFICIENT = "efficient"
    STRONG = "strong"
    DUAL = "dual"
    WEAK_DUAL = "weak-dual"
    PROPER = "proper"

    @property
    def is_dual(self) -> bool:
        """Whether its condition is on -f(y, x), where the others have f(x, y)."""
        return self in (Concept.DUAL, Concept.WEAK_DUAL)

    @property
    def is_strong(self) -> bool:
        """Whether it must hold under every weight in C+, so that a gain under any one of them refutes x."""
        return self in (Concept.STRONG, Concept.DUAL)

    @property
    def noun(self) -> str:
        """Its name in a sentence, as in "an efficient solution"."""
        if self is Concept.EFFICIENT:
            return f"an {self} solution"
        return f"a {self} solution"

    @classmethod
    def _missing_(cls, value: object) -> "Concept":
        """The concept under another spelling, such as "Weak Minty". `Enum` asks this for an unknown value."""
        name = str(value).lower().replace("minty", "dual").replace("_", "-").replace(" ", "-")
        for concept in cls:
            if concept.value == name:
                return concept
        raise unknown_name("concept", value, [concept.value for concept in cls])
