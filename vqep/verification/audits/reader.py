"""From the graph of a formula in whole vectors to its typical entry, in the symbols of `entries.py`.

An atom that acts entry by entry gives its own exact form, so a new function needs nothing here. This file
deals with what mixes entries: sums, norms, matrices and the other linear maps.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import sympy
from scipy import sparse

from spaces.numerics.arrays import Matrix
from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.atoms import inert
from vqep.expressions.atoms.arithmetic import Negative
from vqep.expressions.atoms.base import ATOMS
from vqep.expressions.atoms.linear_maps import Gather, Place, Rearrangement, Take, matrix_of
from vqep.expressions.graph import Node
from vqep.model.exact.expressions import ALGEBRA, to_sympy
from vqep.verification.audits.bounds import Range
from vqep.verification.audits.entries import Entries
from vqep.verification.audits.spectra import ExactMatrix
from vqep.verification.proofs.checker.logic import Formula, Undecided
from vqep.verification.proofs.checker.substitution import power, substitute

# The matrix of the partial sums of n entries is a full triangle, which takes memory of the order n^2.
_LONGEST_PARTIAL_SUM = 2000


def typical_entry(
    entries: Entries,
    node: Node,
    needs: list[Formula],
    x: sympy.Expr | None = None,
    y: sympy.Expr | None = None,
) -> sympy.Expr:
    """The typical entry of a node, or its value if it is a scalar. Raises `Undecided` if it has none.

    Args:
        entries: the symbols, to which any new ones are added.
        node: the formula.
        needs: gets the conditions under which the formula has a value.
        x, y: the typical entries of x and y. By default they are `entries.x` and `entries.y`.
    """
    if x is None:
        x = entries.x
    if y is None:
        y = entries.y
    return _Reader(entries, needs, {"x": x, "y": y}).read(node)


def exact_matrix(entries: Entries, node: Node) -> ExactMatrix:
    """A matrix that is given by its entries. Raises `Undecided` for a computed one, which may be rounded."""
    if not _is_literal(node):
        raise Undecided("the entries of a matrix are computed")
    return entries.matrix(node)


class _Reader:
    """One walk through a graph, which reads each node once.

    Attributes:
        entries: the symbols.
        needs: gets the conditions under which the nodes have values.
        variables: the typical entries of "x" and "y".
    """

    def __init__(self, entries: Entries, needs: list[Formula], variables: dict[str, sympy.Expr]) -> None:
        self.entries = entries
        self.needs = needs
        self.variables = variables
        self._known: dict[Node, sympy.Expr] = {}

    def read(self, node: Node) -> sympy.Expr:
        """The typical entry of the node."""
        if node not in self._known:
            self._known[node] = self._convert(node)
        return self._known[node]

    def _convert(self, node: Node) -> sympy.Expr:
        """The typical entry of a leaf or of what involves a matrix. `_operation` does all other nodes."""
        if node.op in self.variables:
            return self.variables[node.op]
        if node.shape and _is_literal(node):
            return self.entries.vector(node.value)
        if node.op in ("number", "constant"):
            # Substituting nothing puts a constant such as e into the checker's own form.
            return substitute(to_sympy(node)[0], {})
        if node.op == "matmul":
            matrix, vector = node.args
            return self._times(matrix, self.read(vector))
        if graph.is_linear_map(node) and node.shape and node.value is None:
            products = [self.entries.times(ExactMatrix(M), self.read(v)) for M, v in _linear_parts(node)]
            return sympy.Add(*products)
        if node.op == "norm" and len(node.args[2].shape) == 2:
            vector, _, gram = node.args
            v = self.read(vector)
            return inert.sqrt(self.entries.square_of_norm(v, self._times(gram, v), vector.size))
        return self._operation(node, [self.read(arg) for arg in node.args])

    def _times(self, matrix: Node, v: sympy.Expr, transposed: bool = False) -> sympy.Expr:
        """The typical entry of the matrix, or of its transpose, times the vector with the typical entry v.

        A formula in matrices is never computed, which would round it. Its parts act on v one by one.
        """
        args = matrix.args
        match matrix.op:
            case "transpose":
                return self._times(args[0], v, not transposed)
            case "matmul" if transposed:
                # (A B)' v = B' (A' v).
                return self._times(args[1], self._times(args[0], v, True), True)
            case "matmul":
                return self._times(args[0], self._times(args[1], v))
            case "neg":
                return -self._times(args[0], v, transposed)
            case "add" if all(part.shape for part in args):
                return sympy.Add(*[self._times(part, v, transposed) for part in args])
            case "mul" if not args[0].shape:
                return self.read(args[0]) * self._times(args[1], v, transposed)
            case "mul" if not args[1].shape:
                return self._times(args[0], v, transposed) * self.read(args[1])
            case "div" if not args[1].shape:
                return self._times(args[0], v, transposed) * self.read(graph.ONE / args[1])
        return self._literal_times(matrix, v, transposed)

    def _literal_times(self, matrix: Node, v: sympy.Expr, transposed: bool) -> sympy.Expr:
        """The same product, for a matrix that is given by its entries."""
        A = exact_matrix(self.entries, matrix)
        if transposed:
            A = A.T
        return self.entries.times(A, v)

    def _operation(self, node: Node, args: list[sympy.Expr]) -> sympy.Expr:
        """The typical entry of a node, given those of its arguments."""
        first = args[0]
        match node.op:
            case "parameter":
                return first
            case "sum":
                return self.entries.total(first, node.args[0].size)
            case "norm" if args[1].is_Rational:
                _, p, weight = args
                summand = weight * power(inert.Abs(first), p)
                return power(self.entries.total(summand, node.args[0].size), 1 / p)
            case "take" | "gather" | "place":
                return self._selection(node, args)
            case "inverse" if node.args[0].op == "norm":
                # It multiplies the vector of that norm, so its value at 0 does not matter.
                if first == 0:
                    return first
                return 1 / first
            case "signed_power":
                return self._signed_power(first, args[1])
        return self._entrywise(node, args)

    def _selection(self, node: Node, args: list[sympy.Expr]) -> sympy.Expr:
        """A symbol for one entry of a vector, or for a constant vector that is put together from others.

        All that is kept of it is that it lies within the bounds on what it was selected from.
        """
        entries = self.entries
        source = args[0]
        if node.op == "take" and not node.shape:
            if not source.free_symbols & entries.indexed:
                return source
            key = (source, node.data, node.args[0].size)
            return entries.symbol(key, [source], entries.range_of(source))
        # A selection from a vector that varies would lose its link to x, so only constants get a symbol.
        is_constant = node.value is not None
        if node.op == "place":
            # Parts that did not fill the vector would leave zeros, which may be outside their bounds.
            if is_constant and sum(part.size for part in node.args) == node.size:
                lows, highs = zip(*[entries.range_of(part) for part in args])
                return entries.symbol((node.data, *args), ends=Range(min(lows), max(highs)), indexed=True)
        elif is_constant and len(node.args[0].shape) == 1:
            return entries.symbol(node, ends=entries.range_of(source), indexed=True)
        raise _not_entrywise(node)

    def _signed_power(self, base: sympy.Expr, p: sympy.Expr) -> sympy.Expr:
        """sign(base) abs(base)^p, with a positive number among the factors of the base moved out."""
        # In a duality map that number is 1 / norm(x), which the rules look for outside the power.
        factor, entry = base.as_independent(*self.entries.indexed, as_Add=False)
        if not factor.is_positive:
            factor = sympy.S.One
            entry = base
        return power(factor, p) * inert.sign(entry) * power(inert.Abs(entry), p)

    def _entrywise(self, node: Node, args: list[sympy.Expr]) -> sympy.Expr:
        """The atom's own exact form, at the typical entries of its arguments."""
        if not node.entrywise:
            raise _not_entrywise(node)
        # The form is built on fresh symbols, so that `substitute` records its domain before anything cancels.
        slots = sympy.symbols(f"slot:{len(args)}", real=True)
        try:
            form = ATOMS[node.op].exact(ALGEBRA, node, slots)
        except NoExactForm:
            raise Undecided(f"the operation {node.op} has no exact form") from None
        return substitute(form, dict(zip(slots, args)), self.needs)


def _not_entrywise(node: Node) -> Undecided:
    return Undecided(f"the operation {node.op} treats the entries of a vector differently")


def _linear_parts(node: Node) -> Iterator[tuple[Matrix, Node]]:
    """Pairs of a matrix of whole numbers and a vector, whose products add up to the linear map's value."""
    if node.op == "cumsum" and node.size > _LONGEST_PARTIAL_SUM:
        raise Undecided("the matrix of a partial sum is too large")
    for k, arg in enumerate(node.args):
        outer = sparse.csr_array(matrix_of(node, k))
        # Matrices of whole numbers multiply without rounding, so a chain of them becomes one matrix.
        has_whole_matrix = graph.is_linear_map(arg) and arg.op not in ("matmul", "sum")
        if has_whole_matrix and arg.value is None and arg.shape:
            for inner, vector in _linear_parts(arg):
                yield outer @ inner, vector
        elif arg.shape:
            yield outer, arg
        elif not arg.is_literal(0):
            raise Undecided("a vector is given entry by entry")


def _is_literal(node: Node) -> bool:
    """Whether the floats of the node's value print as its exact entries, as those of 1/3 do not."""
    if node.op == "number":
        if node.shape or isinstance(node.data, float):
            return True
        return Fraction(repr(float(node.data))) == node.data
    # Moving entries and changing their signs rounds nothing.
    is_exact = isinstance(ATOMS.get(node.op), Rearrangement | Take | Gather | Place | Negative)
    return is_exact and all(_is_literal(arg) for arg in node.args)
