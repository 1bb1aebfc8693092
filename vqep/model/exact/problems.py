"""From a problem to its exact `Statement`, by writing its graphs out entry by entry in sympy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy

from spaces.sets.exact_conditions import NoExactForm
from vqep.expressions import graph
from vqep.expressions.atoms.inert import rebuilt
from vqep.expressions.graph import Node
from vqep.model.exact.expressions import symbols, to_sympy
from vqep.model.exact.graphs import BallParts, ObjectGraphs, graphs_of_objects
from vqep.model.exact.statement import Relation, Statement, semidefinite
from vqep.model.problem import Problem


def statement_of(problem: Problem) -> Statement | None:
    """`exact_statement`, or None where there is none."""
    try:
        return exact_statement(problem)
    except NoExactForm:
        return None


def exact_statement(problem: Problem) -> Statement:
    """The problem in exact symbols. Raises `NoExactForm` if a part of it is a callable, a hull or the like.

    A float in a matrix or a set is the decimal that it prints as, so 0.1 is 1/10.
    """
    # A typed problem writes its own statement, which also keeps its objectives, its cone and its words.
    stated = problem.stated_exactly()
    if stated is not None:
        return stated
    if problem.moving is not None:
        raise NoExactForm("a callable for T(x)")
    graphs = graphs_of_objects(problem)
    if graphs.opaque:
        raise NoExactForm(graphs.opaque[0])
    parameters = _Parameters(graphs.parameters)
    bifunction = _components(graphs, parameters)
    domain = _ExactDomain(graphs)
    return Statement(
        x=symbols("x", problem.n),
        y=domain.y,
        bifunction=bifunction,
        lower=tuple(domain.lower),
        upper=tuple(domain.upper),
        relations=tuple(domain.relations),
        parameters=parameters.values,
    )


def decimal(value: float) -> sympy.Rational:
    """The rational number that a finite float prints as."""
    return sympy.Rational(repr(float(value)))


class _Parameters:
    """The scalar parameters of a bifunction, whose parts may give one name different values.

    A name belongs to the first part that uses it. Where a later part means another number by it, that number
    is written out.

    Attributes:
        values: the exact value of each symbol.
        clashes: the nodes of the parameters whose name is taken, each with its own value.
    """

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.values: dict[sympy.Symbol, sympy.Expr] = {}
        self.clashes: dict[Node, sympy.Expr] = {}
        # A parameter may be defined from earlier ones of its own part, which are the latest of their names.
        latest: dict[sympy.Symbol, sympy.Expr] = {}
        for node in nodes:
            symbol, definition = to_sympy(node, node.args[0])
            value = rebuilt(definition, latest)
            latest[symbol] = value
            if self.values.setdefault(symbol, value) != value:
                self.clashes[node] = value


def _components(graphs: ObjectGraphs, parameters: _Parameters) -> tuple[sympy.Expr, ...]:
    """The components of f in sympy."""
    replacements: dict[Node, Node] = {}
    step = graphs.scope.look_up("y") - graphs.scope.look_up("x")
    for bracket, F in graphs.brackets.items():
        # The pairing is symmetric, so its matrix W may act on y - x. With dense matrices, W (y - x) takes
        # n^2 products to write out, and W F takes n^3.
        replacements[bracket] = graph.pair(_without_inverses(F), step, graphs.scope.metric)
    # A clashing parameter gets a symbol of its own, and its value only at the end. Like the value of any
    # other parameter, it is thus not subject to the limit on the digits of a formula's numbers.
    own_values: dict[sympy.Expr, sympy.Expr] = {}
    for node, value in parameters.clashes.items():
        symbol = sympy.Dummy(real=True)
        own_values[symbol] = value
        replacements[node] = Node("given", data=symbol, value=node.value)
    components = to_sympy(*_replaced(graphs.bifunction, replacements))
    if own_values:
        return tuple(rebuilt(component, own_values) for component in components)
    return components


def _without_inverses(F: Node) -> Node:
    """F with the inverse of each norm, as a duality map holds it, written in other functions.

    sympy's printers take `inert.Inverse` for the inverse of a matrix, and fail on it. With s = sign(u), the
    quotient s / (u + 1 - s) is the same function of u >= 0: it is 1/u, and 0 at 0.
    """
    quotients = {}
    for node in graph.ordered([F]):
        if node.op == "inverse":
            (length,) = node.args
            sign = graph.apply("sign", length)
            quotients[node] = sign / (length + graph.ONE - sign)
    return _replaced([F], quotients)[0]


def _replaced(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The outputs with some of their nodes replaced. Only the nodes above those are built anew."""
    new = dict(replacements)
    for node in graph.ordered(outputs, lambda node: node not in replacements):
        args = tuple(new[arg] for arg in node.args)
        if args == node.args:
            new[node] = node
        else:
            new[node] = Node(node.op, args, node.shape, node.data)
    return [new[output] for output in outputs]


class _ExactDomain:
    """K in sympy. A constraint that only bounds one variable is counted among the bounds.

    Attributes:
        y, lower, upper, relations: as in `Statement`.
    """

    def __init__(self, graphs: ObjectGraphs) -> None:
        self.y = symbols("y", graphs.lower.size)
        self.lower = list(to_sympy(graphs.lower))
        self.upper = list(to_sympy(graphs.upper))
        self.relations: list[Relation] = []
        self._position = {symbol: i for i, symbol in enumerate(self.y)}
        for constraint in graphs.constraints:
            node = constraint.node
            if node in graphs.balls:
                node = _without_root(graphs.balls[node])
            for expression in to_sympy(node):
                if constraint.equality:
                    self.relations.append(Relation(expression, True, f"{expression} == 0"))
                else:
                    self._add_inequality(expression)
        for at in graphs.semidefinite:
            for relation in semidefinite(self.y[at.start : at.stop]):
                self._add_inequality(relation.expression)

    def _add_inequality(self, expression: sympy.Expr) -> None:
        """Add expression <= 0, as a bound if the expression is a constant plus or minus one variable."""
        constant, term = expression.as_coeff_Add()
        # y_i + c <= 0 means y_i <= -c, and -y_i + c <= 0 means y_i >= c.
        if term in self._position:
            i = self._position[term]
            self.upper[i] = min(self.upper[i], -constant)
        elif -term in self._position:
            i = self._position[-term]
            self.lower[i] = max(self.lower[i], constant)
        else:
            self.relations.append(Relation(expression, False, f"{expression} <= 0"))


def _without_root(ball: BallParts) -> Node:
    """distance^p - radius^p, for the p that makes the first term a sum.

    It has the sign of distance - radius. For p = 2 it is a polynomial, and has no kink at the centre.
    """
    distance, radius = ball
    if distance.op == "pow":
        # The norm of a product of spaces is the square root of a sum.
        return distance.args[0] - radius**graph.TWO
    # The 1-norm is a sum already.
    if distance.op != "norm":
        return distance - radius
    v, p, metric = distance.args
    if p.is_literal(2):
        return graph.pair(v, v, metric) - radius**p
    return graph.total(metric * graph.apply("abs", v) ** p) - radius**p
