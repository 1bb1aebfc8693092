"""What "solution" means for a vector problem."""

from enum import StrEnum

from spaces.errors import unknown_name


class Concept(StrEnum):
    """A solution concept. Each asks for x in T(x) and, for every y in T(x):

    - weak: f(x, y) is not in -int C;
    - efficient: f(x, y) is not in -C, unless it is 0;
    - strong: f(x, y) is in C;
    - dual (Minty): f(y, x) is in -C.
    """

    WEAK = "weak"
    EFFICIENT = "efficient"
    STRONG = "strong"
    DUAL = "dual"

    @classmethod
    def _missing_(cls, value: object) -> "Concept":
        name = str(value).lower().replace("minty", "dual")
        for concept in cls:
            if concept.value == name:
                return concept
        raise unknown_name("concept", value, [concept.value for concept in cls])
