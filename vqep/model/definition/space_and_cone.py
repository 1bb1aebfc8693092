"""Reading the keys `space` and `cone`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from math import comb, isqrt, prod
from operator import mul
from typing import Any

import numpy as np

from scalarization.cones import Cone, LorentzCone, Orthant, PolyhedralCone, PSDCone
from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace
from spaces.banach.normed import L2, Euclidean, FunctionLp, Hilbert, SequenceLp
from spaces.banach.products import ProductSpace
from spaces.banach.sobolev import Sobolev
from spaces.banach.symmetric_matrices import SymmetricMatrices
from spaces.numerics.errors import InputError, unknown_name
from spaces.numerics.matrices import to_dense
from vqep.expressions import graph, indexing, limits, rewriting
from vqep.expressions.graph import ONE, TWO, Node, ShapeError
from vqep.model.definition.keys import dimension, table
from vqep.model.definition.space_norms import Numerical, OfDerivative, OfParts
from vqep.notation.reading import items, located, read_constant, shown
from vqep.notation.scope import Scope

# The keys that each kind of space needs, and those that it may have.
_SPACES = {
    "euclidean": ([], []),
    "hilbert": ([], ["weights", "gram"]),
    "lp": (["p"], ["interval", "rule"]),
    "l2": ([], ["interval", "rule"]),
    "sobolev": (["interval"], ["p"]),
    "symmetric": (["k"], ["p"]),
    "spectraplex": (["k"], ["p"]),
    "product": (["parts"], []),
}
_SYNONYMS = {"symmetricmatrices": "symmetric", "matrices": "symmetric", "productspace": "product"}
_KEYS = ["kind", "n", "p", "interval", "rule", "weights", "gram", "k", "parts"]


def space_table(value: Any) -> dict[str, Any]:
    """The checked keys of a space that is given by a name or a table, with `kind` as `_SPACES` spells it."""
    given = {"kind": value} if isinstance(value, str) else value
    spelt = str(table(given, "space", _KEYS, ["kind"])["kind"])
    kind = spelt.strip().lower()
    if (kind := _SYNONYMS.get("".join(filter(str.isalpha, kind)), kind)) not in _SPACES:
        raise unknown_name("kind of space", spelt[:40], _SPACES)
    required, optional = _SPACES[kind]
    keys = table(given, "space", ["kind", "n", *required, *optional], required)
    if "interval" not in keys and ("rule" in keys or spelt in ("Lp", "L2")):
        raise InputError(
            f"In space: {spelt} as a function space needs an interval, such as [0, 1]. "
            f'The sequence space is kind = "{kind}".'
        )
    if kind == "hilbert" and ("weights" in keys) == ("gram" in keys):
        raise InputError("In space: A Hilbert space needs either weights or gram.")
    return keys | {"kind": kind}


def space_size(value: Any) -> int | None:
    """The number of coordinates, if the space itself states it."""
    if isinstance(value, BanachSpace):
        return as_space(value).n
    keys = space_table(value)
    size: Any
    if "k" in keys:
        size = comb(dimension(keys["k"], "The space's k") + 1, 2)
    elif "parts" in keys:
        size = sum(_part_size(part, place) for part, place in items(keys["parts"], "space.parts"))
    elif "interval" in keys:
        return prod(_node_counts(keys)) if "n" in keys else None
    else:
        size = keys.get("n")
    return None if size is None else dimension(size, "The space's n")


def _part_size(part: Any, place: str) -> int:
    if (size := space_size(part)) is None and (metric := _constant(space_table(part), "weights", "gram")):
        size = metric.size if metric.shape else None
    if size is None:
        raise InputError(f"In {place}: A part of a product needs n, its number of coordinates.")
    return size


def _constant(keys: Mapping[str, Any], *names: str) -> Node | None:
    given = [(keys[name], name) for name in names if name in keys]
    return read_constant(given[0][0], Scope(), f"space.{given[0][1]}") if given else None


def _sides(keys: Mapping[str, Any]) -> list[Node]:
    """The interval, or those of a rectangle."""
    interval = _constant(keys, "interval")
    assert interval is not None
    several = len(interval.shape) == 2 and 1 not in interval.shape[1:]
    return [indexing.take(interval, i) for i in range(interval.size)] if several else [interval]


def _node_counts(keys: Mapping[str, Any]) -> list[int]:
    given = keys["n"]
    counts = list(given) if isinstance(given, list | tuple) else [given] * len(_sides(keys))
    counts = [dimension(count, "The space's n") for count in counts]
    dimension(prod(counts), "The number of nodes")
    return counts


def read_space(value: Any, n: int) -> tuple[BanachSpace, Scope]:
    """The space with n coordinates, and the scope in which `norm`, `dot`, `J` and `t` are its own."""
    given = as_space(value) if isinstance(value, BanachSpace) else None
    if (size := space_size(value)) not in (None, n):
        raise ShapeError(f"In space: The space has {size} coordinates, but n = {n}.", (size or n,))
    if (keys := space_table(value) if given is None else given.exact_form()) is None:
        assert given is not None
        return given, Scope(n, metric=_pairing(given), own=Numerical(given, _pairing(given)), space=given)
    read = (
        _product
        if "parts" in keys
        else _matrices
        if "k" in keys
        else _functions
        if "interval" in keys
        else _plain
    )
    space, scope = read(keys, n, given)
    if space.n != n:
        raise ShapeError(f"In space: The space has {space.n} coordinates, but n = {n}.", (space.n,))
    scope.space = space
    return space, scope


def _pairing(space: BanachSpace) -> Node:
    return (
        ONE
        if space.unweighted
        else graph.number(space.weights if space.pairing.ndim == 1 else to_dense(space.pairing))
    )


def _plain(keys: Mapping[str, Any], n: int, given: BanachSpace | None) -> tuple[BanachSpace, Scope]:
    p, metric = _constant(keys, "p"), _constant(keys, "weights", "gram")
    with located("space"):
        if metric and metric.shape[1:] not in ((), metric.shape[:1]):
            raise InputError(f"The Gram matrix must be square, not {graph.describe(metric.shape)}.")
        if given is None and metric:
            given = Hilbert(metric.value if metric.shape else np.full(n, metric.value))
        return given or (SequenceLp(n, p.value) if p else Euclidean(n)), Scope(
            n, p=p or TWO, metric=metric or ONE
        )


def _functions(keys: Mapping[str, Any], n: int, given: Any) -> tuple[BanachSpace, Scope]:
    """Evenly spaced nodes and their weights are written out, so that they stay exact in a proof."""
    p, sides, rule = _constant(keys, "p"), _sides(keys), str(keys.get("rule", "trapezoid")).lower()[:40]
    with located("space"):
        if len(sides) > 1 and ("n" not in keys or keys["kind"] == "sobolev"):
            raise InputError("A rectangle is for L2 or Lp, with the nodes of each side, as in n = [64, 64].")
        ends, counts = np.squeeze([side.value for side in sides]), _node_counts({"n": n, **keys})
        if keys["kind"] == "sobolev":
            space = given or Sobolev(ends, n, p.value if p else 2)
        else:
            space = given or (FunctionLp(ends, counts, p.value, rule) if p else L2(ends, counts, rule))
    scope, inner = Scope(n, p=p or TWO), keys["kind"] == "sobolev"
    if inner or rule == "trapezoid":
        nodes, steps, shares = [], [], np.ones(n)
        for side, count, index in zip(sides, counts, np.indices(counts, float).reshape(len(counts), n)):
            (left, right), cells = rewriting.entries(side), graph.number(count + 1 if inner else count - 1)
            nodes.append(left + (right - left) * graph.number(index + inner) / cells)
            steps.append((right - left) / cells)
            shares *= 1 if inner else np.where(index % (count - 1), 1, 0.5)
        scope.metric = reduce(mul, steps) * graph.number(shares)
        if inner:
            scope.p, scope.own = TWO, OfDerivative(Scope(n + 1, p=scope.p, metric=steps[0]), steps[0])
    else:
        nodes = [graph.number(column) for column in space.nodes.reshape(n, -1).T.copy()]
        scope.metric = graph.number(space.weights)
    if len(nodes) == 1:
        scope.nodes = nodes[0]
    else:
        scope.coordinates = {f"t{i}": node for i, node in enumerate(nodes, 1)}
    return space, scope


def _matrices(keys: Mapping[str, Any], n: int, given: BanachSpace | None) -> tuple[BanachSpace, Scope]:
    p = _constant(keys, "p")
    with located("space"):
        space = given or SymmetricMatrices(dimension(keys["k"], "k"), p.value if p else 2)
    scope = Scope(
        n, metric=_pairing(space), own=None if space.is_hilbert else Numerical(space, _pairing(space))
    )
    scope.spectraplexes = [range(n)] if keys["kind"] == "spectraplex" else []
    return space, scope


def _product(keys: Mapping[str, Any], n: int, given: BanachSpace | None) -> tuple[BanachSpace, Scope]:
    spaces, parts, start = [], [], 0
    for part, place in items(keys["parts"], "space.parts"):
        space, scope = read_space(part, _part_size(part, place))
        spaces.append(space)
        parts.append((range(start, start := start + space.n), scope))
    space = given or ProductSpace(spaces)
    metric = _pairing(space)
    if len(metric.shape) == 1:
        metric = indexing.join([graph.spread(scope.metric, len(at)) for at, scope in parts])
    whole = Scope(n, metric=metric, own=None if space.metric is space.pairing else OfParts(parts))
    whole.spectraplexes = [at[own.start : own.stop] for at, scope in parts for own in scope.spectraplexes]
    return space, whole


def is_semidefinite_cone(value: Any) -> bool:
    """Whether the key names the cone of matrices."""
    return isinstance(value, PSDCone) or (isinstance(value, str) and value.strip().lower() == "psd")


def read_cone(value: Any, m: int, scope: Scope) -> tuple[Cone, Node | None]:
    """The cone that orders m components, and its generators if they are given."""
    generators = None
    if isinstance(value, Mapping):
        given = table(value, "cone", ["generators"], ["generators"])["generators"]
        generators = read_constant(given, scope, "cone.generators")
    with located("cone"):
        cone = (
            value
            if isinstance(value, Cone)
            else _polyhedral(generators, m)
            if generators
            else _named(value, m)
        )
        if cone.m != m:
            raise InputError(f"f has {m} components, but {cone!r} orders {cone.m}.")
    return cone, generators


def _named(value: Any, m: int) -> Cone:
    if not isinstance(value, str):
        raise InputError(
            f'Expected "orthant", "lorentz", "psd" or a table of generators, not {shown(value)}.'
        )
    match value.strip().lower():
        case "orthant":
            return Orthant(m)
        case "lorentz" if m < 2:
            raise InputError("The Lorentz cone needs at least 2 components, but f has 1.")
        case "lorentz":
            return LorentzCone(m)
        case "psd":
            return PSDCone(isqrt(2 * m))
    raise unknown_name("cone", value[:40], ["orthant", "lorentz", "psd"])


def _polyhedral(generators: Node, m: int) -> Cone:
    if generators.shape[1:] != (m,):
        raise InputError(
            f"The generators must be a list of rows of {m} numbers, one for each component of f, "
            f"not {graph.describe(generators.shape)}."
        )
    # The upper bound theorem, within a factor of 2.
    if generators.size > m and comb(generators.size - m // 2, (m - 1) // 2) > limits.CONE_FACETS:
        raise InputError(
            f"{generators.size} generators in R^{m} may give more than {limits.CONE_FACETS:,} facets. "
            "Pass a vqep.PolyhedralCone to vqep.define."
        )
    return PolyhedralCone(generators.value)
