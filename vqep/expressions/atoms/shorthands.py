"""Functions of the language that are written in other atoms as soon as they are read, such as sqrt."""

from vqep.expressions.atoms.spelling import Spelled
from vqep.expressions.graph import HALF, Node, apply, number


class Shorthand(Spelled):
    """A function that never appears in a graph, so it needs only a `name` and its `call`.

    Its derivative, bounds, curvature and exact form are those of the formula that it stands for.
    """

    in_language = True

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls().add_to_language()


class Sqrt(Shorthand):
    """The square root."""

    name = "sqrt"
    reserved = True
    latex_encloses = True

    def call(self, t: Node) -> Node:
        return apply("pow", t, HALF)

    def latex_commands(self) -> dict[str, str]:
        return {}  # LaTeX's root has a syntax of its own, with braces and an optional degree.

    def latex(self, arguments: str) -> str:
        return rf"\sqrt{{{arguments}}}"


class LogarithmToBase(Shorthand):
    """log(t) / log(base)."""

    base: int
    is_logarithm = True

    def call(self, t: Node) -> Node:
        return apply("log", t) / apply("log", number(self.base))

    def latex_commands(self) -> dict[str, str]:
        return {}  # LaTeX writes the base as a subscript.

    def latex_name(self) -> str:
        return rf"\log_{{{self.base}}}"


class Log2(LogarithmToBase):
    """The binary logarithm."""

    name = "log2"
    reserved = True
    base = 2


class Log10(LogarithmToBase):
    """The decimal logarithm."""

    name = "log10"
    reserved = True
    base = 10
