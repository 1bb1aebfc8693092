"""Reading the key `cone`: the ordering cone C, by its name, by its generators, or as an object."""

from __future__ import annotations

from collections.abc import Mapping
from math import comb, isqrt

from scalarization.cones import Cone, LorentzCone, Orthant, PolyhedralCone, PSDCone
from spaces.numerics.errors import InputError, unknown_name
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node
from vqep.model.definition.keys import LONGEST_QUOTED_WORD, table
from vqep.notation.reading import located, read_constant, shown
from vqep.notation.scope import Scope


def is_semidefinite_cone(value: object) -> bool:
    """Whether the key states the cone of semidefinite matrices, under which f may be written as a matrix."""
    if isinstance(value, str):
        return value.strip().lower() == "psd"
    return isinstance(value, PSDCone)


def read_cone(value: object, m: int, scope: Scope) -> tuple[Cone, Node | None]:
    """Read the cone that orders the m components of f.

    Returns the cone, and the graph of its generators if it is stated by them. Proofs need that graph, in
    which an entry such as 1/3 is still exact.
    """
    generators = None
    if isinstance(value, Mapping):
        keys = table(value, "cone", ["generators"], required=["generators"])
        generators = read_constant(keys["generators"], scope, "cone.generators")
    with located("cone"):
        if isinstance(value, Cone):
            cone = value
        elif generators is not None:
            cone = _generated_cone(generators, m)
        else:
            cone = _named_cone(value, m)
        if cone.m != m:
            raise InputError(f"f has {m} components, but {cone!r} orders {cone.m}.")
    return cone, generators


def _named_cone(name: object, m: int) -> Cone:
    """The cone of this name for m components."""
    if not isinstance(name, str):
        raise InputError(f'Expected "orthant", "lorentz", "psd" or a table of generators, not {shown(name)}.')
    match name.strip().lower():
        case "orthant":
            return Orthant(m)
        case "lorentz":
            if m < 2:
                raise InputError("The Lorentz cone needs at least 2 components, but f has 1.")
            return LorentzCone(m)
        case "psd":
            # A matrix of order k has m = k(k + 1)/2 components, so k^2 <= 2m < (k + 1)^2. The caller refuses
            # an m that is not of this form.
            return PSDCone(isqrt(2 * m))
    raise unknown_name("cone", name[:LONGEST_QUOTED_WORD], ["orthant", "lorentz", "psd"])


def _generated_cone(generators: Node, m: int) -> Cone:
    """The cone in R^m of the non-negative combinations of the rows of a matrix."""
    if generators.shape[1:] != (m,):
        raise InputError(
            f"The generators must be a list of rows of {m} numbers, one for each component of f, "
            f"not {graph.describe(generators.shape)}."
        )
    count = generators.size
    # The cone will list its facets. They are those of its cross-section, a polytope of dimension m - 1 with
    # at most `count` vertices. By McMullen's upper bound theorem, there are at most twice this binomial.
    if count > m and comb(count - m // 2, (m - 1) // 2) > limits.CONE_FACETS:
        raise InputError(
            f"{count} generators in R^{m} may give more than {limits.CONE_FACETS:,} facets. "
            "Pass a vqep.PolyhedralCone to vqep.define."
        )
    return PolyhedralCone(generators.value)
