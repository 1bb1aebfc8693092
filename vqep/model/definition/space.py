"""Reading the key `space`: the space itself, and the scope in which formulas speak of it.

In a formula, `norm`, `dot` and `J` are those of the problem's space, and `t` is the vector of its nodes. So
the scope needs these as graphs, which can be differentiated and, wherever possible, taken exactly in a proof.
For most spaces two graphs do: a vector of weights w, and an exponent p, with

    dot(u, v) = sum of w_i u_i v_i,        norm(v) = (sum of w_i |v_i|^p)^(1/p).

An inner product may have a Gram matrix in place of w. `space_norms.py` has all other norms.

A space that is given as an object is read through its own table, `exact_form`. Each function here that takes
`existing` then uses that object, and builds only the scope.
"""

from __future__ import annotations

from functools import reduce
from operator import mul
from typing import NamedTuple, cast

import numpy as np

from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace, SpaceTable
from spaces.banach.normed import L2, Euclidean, FunctionLp, Hilbert, SequenceLp
from spaces.banach.products import ProductSpace
from spaces.banach.sobolev import Sobolev
from spaces.banach.symmetric_matrices import SymmetricMatrices
from spaces.numerics.errors import InputError
from spaces.numerics.matrices import to_dense
from vqep.expressions import graph, indexing, rewriting
from vqep.expressions.graph import ONE, TWO, Node, ShapeError
from vqep.model.definition.keys import LONGEST_QUOTED_WORD, dimension
from vqep.model.definition.space_keys import (
    node_counts,
    part_size,
    read_exponent,
    read_metric,
    read_sides,
    space_size,
    space_table,
)
from vqep.model.definition.space_norms import Factor, Numerical, OfDerivative, OfParts
from vqep.notation.reading import items, located
from vqep.notation.scope import Scope


class SpaceAndScope(NamedTuple):
    """A space, and the scope in which `norm`, `dot`, `J` and `t` are its own."""

    space: BanachSpace
    scope: Scope


def read_space(value: object, n: int) -> SpaceAndScope:
    """Read a space from a name, a table or an object. Raises `ShapeError` unless it has n coordinates."""
    size = space_size(value)
    if size is not None:
        _require_size(size, n)
    existing = None
    if isinstance(value, BanachSpace):
        existing = as_space(value)
        keys = existing.exact_form()
        if keys is None:
            return _space_without_table(existing)
    else:
        keys = space_table(value)

    if "parts" in keys:
        result = _product_space(keys, n, existing)
    elif "k" in keys:
        result = _matrix_space(keys, n, existing)
    elif "interval" in keys:
        result = _function_space(keys, n, existing)
    else:
        result = _sequence_space(keys, n, existing)
    # Weights or a Gram matrix show their size only here.
    _require_size(result.space.n, n)
    return result


def _require_size(size: int, n: int) -> None:
    if size != n:
        raise ShapeError(f"In space: The space has {size} coordinates, but n = {n}.", (size,))


def _pairing_of(space: BanachSpace) -> Node:
    """The metric of the space's pairing as a constant: 1, its weights, or its Gram matrix."""
    if space.unweighted:
        return ONE
    if space.pairing.ndim == 1:
        return graph.number(space.weights)
    return graph.number(to_dense(space.pairing))


def _space_without_table(space: BanachSpace) -> SpaceAndScope:
    """A space of the user's own. Formulas have to call its methods for `norm` and `J`."""
    metric = _pairing_of(space)
    return SpaceAndScope(space, Scope(space.n, metric=metric, own=Numerical(space, metric), space=space))


def _sequence_space(keys: SpaceTable, n: int, existing: BanachSpace | None) -> SpaceAndScope:
    """R^n with the Euclidean norm, a p-norm, or the inner product of weights or of a Gram matrix."""
    p = read_exponent(keys)
    metric = read_metric(keys)
    with located("space"):
        if metric is not None and len(metric.shape) == 2 and metric.shape[0] != metric.shape[1]:
            raise InputError(f"The Gram matrix must be square, not {graph.describe(metric.shape)}.")
        if existing is not None:
            space = existing
        elif metric is not None and metric.shape:
            space = Hilbert(metric.value)
        elif metric is not None:
            space = Hilbert(np.full(n, metric.value))  # One weight counts for every coordinate.
        elif p is not None:
            space = SequenceLp(n, p.value)
        else:
            space = Euclidean(n)
    return SpaceAndScope(space, Scope(n, p=p or TWO, metric=metric or ONE, space=space))


class _Grid(NamedTuple):
    """The nodes of a function space, and the rule that takes an integral to be the sum of weights * values.

    Attributes:
        coordinates: for each side of the domain, that coordinate of all n nodes.
        weights: one for each node.
        spacings: for each side, the distance between neighbouring nodes; empty if that is not constant.
    """

    coordinates: list[Node]
    weights: Node
    spacings: list[Node]


def _function_space(keys: SpaceTable, n: int, existing: BanachSpace | None) -> SpaceAndScope:
    """L^p on an interval or a box, or the Sobolev space W^{1,p}_0 on an interval, by values at n nodes."""
    p = read_exponent(keys)
    sides = read_sides(keys)
    rule = str(keys.get("rule", "trapezoid")).lower()[:LONGEST_QUOTED_WORD]
    is_sobolev = keys["kind"] == "sobolev"
    with located("space"):
        if len(sides) > 1 and ("n" not in keys or is_sobolev):
            raise InputError("A rectangle is for L2 or Lp, with the nodes of each side, as in n = [64, 64].")
        ends = np.squeeze([side.value for side in sides])
        counts = node_counts({"n": n, **keys})  # Without an n of its own, the space takes the problem's.
        if existing is not None:
            space = existing
        elif is_sobolev:
            space = Sobolev(ends, n, _value_of_exponent(p))
        elif p is not None:
            space = FunctionLp(ends, counts, p.value, rule)
        else:
            space = L2(ends, counts, rule)

    if is_sobolev:
        grid = _even_grid(sides, counts, n, includes_ends=False)
        (spacing,) = grid.spacings
        # The pairing is that of L^2. The exponent belongs to the norm of the slopes on the n + 1 cells.
        cells = Scope(n + 1, p=p or TWO, metric=spacing)
        return SpaceAndScope(space, _scope_on_grid(space, grid, TWO, OfDerivative(cells, spacing)))
    if rule == "trapezoid":
        grid = _even_grid(sides, counts, n, includes_ends=True)
    else:
        grid = _grid_in_floats(cast(FunctionLp, space))
    return SpaceAndScope(space, _scope_on_grid(space, grid, p or TWO, own=None))


def _value_of_exponent(p: Node | None) -> float:
    """The number p, which is 2 if the table leaves it out."""
    if p is None:
        return 2
    return p.value


def _even_grid(sides: list[Node], counts: list[int], n: int, includes_ends: bool) -> _Grid:
    """Evenly spaced nodes with the weights of the trapezoid rule.

    They are written as formulas in the ends of each side, so that they stay exact in a proof. The ends are no
    nodes in a Sobolev space, whose functions are 0 there.
    """
    coordinates = []
    spacings = []
    shares = np.ones(n)  # Each node's weight, in units of the volume of a cell.
    # Row i has the position of every node along side i, counted from 0.
    positions = np.indices(counts, float).reshape(len(counts), n)
    for side, count, position in zip(sides, counts, positions):
        left, right = rewriting.entries(side)
        if includes_ends:
            cell_count = graph.number(count - 1)
            cells_before = graph.number(position)
            is_end = (position == 0) | (position == count - 1)
            shares[is_end] /= 2
        else:
            cell_count = graph.number(count + 1)
            cells_before = graph.number(position + 1)
        coordinates.append(left + (right - left) * cells_before / cell_count)
        spacings.append((right - left) / cell_count)
    cell_volume = reduce(mul, spacings)
    return _Grid(coordinates, cell_volume * graph.number(shares), spacings)


def _grid_in_floats(space: FunctionLp) -> _Grid:
    """The nodes and weights that the space has computed. Those of Gauss's rule have no simple formula."""
    # The copy puts each coordinate of the nodes in one piece of memory.
    by_side = space.nodes.reshape(space.n, -1).T.copy()
    coordinates = [graph.number(values) for values in by_side]
    return _Grid(coordinates, graph.number(space.weights), spacings=[])


def _scope_on_grid(space: BanachSpace, grid: _Grid, p: Node, own: OfDerivative | None) -> Scope:
    """The scope of a function space. Its nodes are called t on an interval, and t1, t2, ... on a box."""
    if len(grid.coordinates) == 1:
        return Scope(space.n, p=p, metric=grid.weights, own=own, space=space, nodes=grid.coordinates[0])
    named = {f"t{i}": coordinate for i, coordinate in enumerate(grid.coordinates, 1)}
    return Scope(space.n, p=p, metric=grid.weights, own=own, space=space, coordinates=named)


def _matrix_space(keys: SpaceTable, n: int, existing: BanachSpace | None) -> SpaceAndScope:
    """The symmetric matrices of order k under a Schatten norm. The coordinates are the upper triangle."""
    p = read_exponent(keys)
    space = existing
    if space is None:
        with located("space"):
            space = SymmetricMatrices(dimension(keys["k"], "k"), _value_of_exponent(p))
    metric = _pairing_of(space)
    # Frobenius's norm is a weighted 2-norm of the entries. Any other needs the eigenvalues.
    own = None
    if not space.is_hilbert:
        own = Numerical(space, metric)
    spectraplexes = []
    if keys["kind"] == "spectraplex":
        spectraplexes.append(range(n))
    return SpaceAndScope(space, Scope(n, metric=metric, own=own, space=space, spectraplexes=spectraplexes))


def _product_space(keys: SpaceTable, n: int, existing: BanachSpace | None) -> SpaceAndScope:
    """The product of several spaces, whose coordinates follow one another in x."""
    part_spaces = []
    factors = []
    spectraplexes = []
    start = 0
    for part, place in items(keys["parts"], "space.parts"):
        part_space, part_scope = read_space(part, part_size(part, place))
        coordinates = range(start, start + part_space.n)
        part_spaces.append(part_space)
        factors.append(Factor(coordinates, part_scope))
        for within_part in part_scope.spectraplexes:
            spectraplexes.append(coordinates[within_part.start : within_part.stop])
        start = coordinates.stop
    space = existing
    if space is None:
        space = ProductSpace(part_spaces)

    metric = _pairing_of(space)
    if len(metric.shape) == 1:
        # The space has its weights as floats, while the parts' scopes may have them exactly.
        weights = [graph.spread(factor.scope.metric, len(factor.coordinates)) for factor in factors]
        metric = indexing.join(weights)
    # If each part's norm comes from its pairing, so does that of the product, and the metric gives it.
    own = None
    if space.metric is not space.pairing:
        own = OfParts(factors)
    return SpaceAndScope(space, Scope(n, metric=metric, own=own, space=space, spectraplexes=spectraplexes))
