"""The terms in which a bifunction or a set that was built as an object writes itself as a graph.

A graph holds whole vectors and matrices, so its size does not grow with n. The limits on work, which guard
against typed text, do not apply here: the data are in memory already.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from scipy import sparse

from spaces.banach.base import BanachSpace
from spaces.numerics.arrays import Array, Matrix
from vqep.expressions import graph, indexing
from vqep.expressions.atoms.norms import p_norm
from vqep.expressions.graph import Node
from vqep.model.definition.space import read_space
from vqep.notation.scope import Scope


class GraphBuilder:
    """Builds the graphs of one problem. Bifunctions are handed one, so they need not import the graphs.

    Attributes:
        space: the problem's space.
        scope: its pairing, norm and duality map, as graphs.
        x, y: the two variables.
        brackets: from each <F, y - x> that has been built to its F.
        parameters: the scalar parameters of the formulas that have been adopted, formula by formula. Each
            comes after those from which it is defined.
    """

    def __init__(self, space: BanachSpace) -> None:
        self.space = space
        self.scope = _scope_of(space)
        self.x = self.scope.look_up("x")
        self.y = self.scope.look_up("y")
        self.brackets: dict[Node, Node] = {}
        self.parameters: list[Node] = []

    def constant(self, value: Array | float) -> Node:
        """A number or a vector."""
        return graph.number(value)

    def times(self, matrix: Matrix, v: Node) -> Node:
        """The product of a dense or sparse matrix with a vector."""
        return graph.matmul(_sparse_literal(matrix), v)

    def add(self, terms: Iterable[Node]) -> Node:
        """The sum of any number of terms."""
        return graph.add(terms)

    def entries(self, v: Node, coordinates: Iterable[int]) -> Node:
        """The vector of these entries of v, counted from 0."""
        return indexing.join([indexing.take(v, int(i)) for i in coordinates])

    def weighted_one_norm(self, v: Node, weights: Array) -> Node:
        """The sum of weights[i] |v[i]|."""
        return p_norm(v, graph.ONE, graph.number(weights))

    def norm(self, v: Node, kind: BanachSpace | float) -> Node:
        """The norm of v in a space, or its plain p-norm if `kind` is the exponent p."""
        if isinstance(kind, BanachSpace):
            return _scope_of(kind).call("norm", [v])
        return p_norm(v, graph.number(kind), graph.ONE)

    def duality_map(self, v: Node) -> Node:
        """J(v), in the problem's space."""
        return self.scope.call("J", [v])

    def bracket(self, F: Node) -> Node:
        """<F, y - x> under the pairing of the space, in the form that `define` gives to an operator."""
        bracket = graph.pair(self.y - self.x, F, self.scope.metric)
        self.brackets[bracket] = F
        return bracket

    def adopt(self, formulas: Sequence[Node]) -> list[Node]:
        """Formulas that are graphs already. Their parameters become those of the problem."""
        self.parameters += [node for node in graph.ordered(formulas) if node.op == "parameter"]
        return list(formulas)


def _sparse_literal(matrix: Matrix) -> Node:
    """A constant matrix that keeps only its non-zero entries, so that no later step visits the others."""
    stored = sparse.csr_array(matrix)
    return Node("number", (), stored.shape, stored, stored)


def _scope_of(space: BanachSpace) -> Scope:
    """The scope in which the pairing, `norm` and `J` are those of the space.

    A scope builds the graphs of such calls. The pairing is <u, v> = u' W v, where W is `space.pairing`: a
    vector of weights, or a Gram matrix.
    """
    if space.pairing.ndim == 1:
        _, scope = read_space(space, space.n)
        return scope
    # `read_space` takes a Gram matrix as typed input: it makes it dense, and refuses a large one.
    gram = _sparse_literal(space.pairing)
    # `space.metric` is the M with norm(v)^2 = v' M v. If it is W, the scope's default norm is the right one.
    if space.metric is space.pairing:
        return Scope(space.n, metric=gram, space=space)
    return Scope(space.n, metric=gram, space=space, own=_NormOnDemand(space))


@dataclass
class _NormOnDemand:
    """The norm and the duality map of a space, which is read only if the problem uses one of them."""

    space: BanachSpace

    def norm(self, v: Node) -> Node:
        return self._call("norm", v)

    def duality_map(self, v: Node) -> Node:
        return self._call("J", v)

    def _call(self, name: str, v: Node) -> Node:
        _, scope = read_space(self.space, self.space.n)
        return scope.call(name, [v])
