"""Writing a formula in another way: entry by entry, as a sum of terms, or with a variable replaced.

A "take" node picks an entry or a run of entries, and a "place" node assembles a vector from parts. A bound
variable, such as the index of a sum, is a scalar until it is replaced by the vector of all its values.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence

from vqep.expressions import graph, indexing
from vqep.expressions.graph import Node, Shape
from vqep.expressions.indexing import Layout


def addends(node: Node, whole: Container[Node] = ()) -> list[Node]:
    """Terms that add up to the node. Signs and scalar factors are multiplied into the sums under them.

    The nodes in `whole` are not opened. Nor is a scalar, unless it holds a bound variable.
    """
    if node in whole or _is_one_number(node):
        return [node]
    if node.op == "add":
        terms = []
        for arg in node.args:
            terms += addends(arg, whole)
        return terms
    if node.op == "neg":
        return [-term for term in addends(node.args[0], whole)]
    if node.op in ("mul", "div"):
        left, right = node.args
        if node.op == "mul" and _is_one_number(left):
            return [left * term for term in addends(right, whole)]
        if _is_one_number(right):
            return [reapply(node, [term, right]) for term in addends(left, whole)]
    return [node]


def _is_one_number(node: Node) -> bool:
    """Whether the node is a scalar, and stays one when the bound variables get their vectors of values."""
    return not node.shape and not node.free


def entries(v: Node) -> list[Node]:
    """All entries of a vector as scalars, each written as `entry` does."""
    graph.not_matrix(v)
    return [entry(v, i) for i in range(v.size)]


def entry(v: Node, i: int) -> Node:
    """Entry i of a vector, written in the entries of its arguments: entry 0 of exp(x) is exp(x1)."""
    known: dict[Node, Node] = {}

    def entry_of(node: Node) -> Node:
        if not node.shape:
            return node
        if node not in known:
            if node.op == "number":
                known[node] = graph.number(float(node.data[i]))
            elif node.entrywise:
                known[node] = _rebuilt(node, tuple(map(entry_of, node.args)), ())
            else:
                known[node] = indexing.take(node, i)
        return known[node]

    return entry_of(v)


def substitute(output: Node, variable: str, replacement: Node) -> Node:
    """The formula with the vector "x" or "y" replaced. The parts without that variable are shared."""
    which = "xy".index(variable)
    new: dict[Node, Node] = {}
    for node in graph.ordered([output], lambda node: node.degree[which]):
        if node.args:
            args = tuple([new.get(arg, arg) for arg in node.args])
            new[node] = _rebuilt(node, args, node.shape)
        else:
            new[node] = replacement
    return new.get(output, output)


def replace_nodes(output: Node, replacements: Mapping[Node, Node]) -> Node:
    """The formula with some of its nodes replaced by others of the same shape. The other parts are shared."""
    new = dict(replacements)
    for node in graph.ordered([output], lambda node: node not in replacements):
        if any(arg in new for arg in node.args):
            args = tuple([new.get(arg, arg) for arg in node.args])
            new[node] = _rebuilt(node, args, node.shape)
    return new.get(output, output)


def reapply(node: Node, args: Sequence[Node]) -> Node:
    """The operation of an entrywise node on other arguments, whose shapes may differ from the old ones."""
    # Python's operators simplify, as in 1 * u, where `apply` would not.
    if node.op == "mul":
        return args[0] * args[1]
    if node.op == "div":
        return args[0] / args[1]
    if node.op == "pow":
        return args[0] ** args[1]
    return graph.apply(node.op, *args)


def _rebuilt(node: Node, args: tuple[Node, ...], shape: Shape) -> Node:
    """The operation of any node on other arguments, for a result whose shape is known."""
    if node.op == "take":
        return indexing.take(args[0], node.data)
    if node.op == "mul":
        return args[0] * args[1]
    if node.op == "place":
        whole = _reassembled(args, node.data)
        if whole is not None:
            return whole
    return Node(node.op, args, shape, node.data)


def _reassembled(parts: tuple[Node, ...], layout: Layout) -> Node | None:
    """The vector whose own entries these parts put back in their places, as x is for [x1, x[2:]]; or None."""
    if parts[0].op != "take":
        return None
    whole = parts[0].args[0]
    if whole.shape != (layout.size,) or sum(part.size for part in parts) != layout.size:
        return None
    for part, at in zip(parts, layout.positions):
        in_its_place = part.op == "take" and graph.same(part.args[0], whole) and part.data == at
        if not in_its_place:
            return None
    return whole
