"""How a function is written: its names in formulas, and its LaTeX."""

from __future__ import annotations

from vqep.expressions import graph
from vqep.expressions.graph import Node

# The functions of one argument that a formula may call, under each of their spellings.
FUNCTIONS: dict[str, Spelled] = {}


class Spelled:
    """The written forms of an atom, or of a shorthand such as sqrt.

    Attributes:
        name: in lower case, since formulas may spell a function in any case.
        aliases: its other names in formulas.
        in_language: whether a formula may call it by these names, with one argument.
        reserved: whether its names always mean the function. Leave this False in a new function: text that
            was valid before it was added, such as `sech` for the product s e c h, then keeps its meaning.
            A parameter or a function of the user's hides either kind.
        is_logarithm: whether LaTeX's "log 2 x" is refused. "sin 2 x" is sin(2x) by custom, but after a
            logarithm the 2 may be a base, or log 2 a factor.
        has_latex_command: whether LaTeX has a command of this name without any package, as it has for sin.
        latex_encloses: whether its LaTeX is a kind of bracket, which needs no other around it in a power.
    """

    name: str
    aliases: tuple[str, ...] = ()
    in_language = False
    reserved = False
    is_logarithm = False
    has_latex_command = False
    latex_encloses = False

    def add_to_language(self) -> None:
        """Enter the function in `FUNCTIONS`, under each of its spellings."""
        for spelling in (self.name, *self.aliases):
            FUNCTIONS[spelling] = self

    def call(self, t: Node) -> Node:
        """The graph of the function at the argument t."""
        return graph.apply(self.name, t)

    def latex_commands(self) -> dict[str, str]:
        """The LaTeX commands that are read as this function, each with the word that it stands for."""
        return {spelling: spelling for spelling in (self.name, *self.aliases)}

    def latex_name(self) -> str:
        """The name as LaTeX."""
        if self.has_latex_command:
            return "\\" + self.name
        return rf"\operatorname{{{self.name}}}"

    def latex_name_in_proofs(self) -> str:
        """The name as LaTeX in the report of a proof, which may prefer the one that textbooks use."""
        return self.latex_name()

    def latex(self, arguments: str) -> str:
        """A call as LaTeX, given that of its arguments."""
        return rf"{self.latex_name()}\left({arguments}\right)"
