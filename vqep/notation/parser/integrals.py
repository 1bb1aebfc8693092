r"""The grammar of integrals, and the binding of their variables.

    integral = "∫" [limits] [sum] differential                  \int_0^t x(s) ds
    limits   = "_" script "^" script | "_" interval | "_" name  _0^t, _{[0, 1]}, _\Omega

`calls.py` reads the form integral(x(s), s, 0, t). The integrand is read with a stand-in for its variable
(see `notation/binding.py`), and the quadrature is that of the space's `Grid`.
"""

from __future__ import annotations

from collections.abc import Sequence

from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.graph import Node, NotEntrywise
from vqep.notation.binding import bound_variable, substituted
from vqep.notation.grids import Grid
from vqep.notation.parser import terms
from vqep.notation.parser.binders import is_unused
from vqep.notation.parser.brackets import end_of_level, split
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import Token, Tokens, canonical
from vqep.notation.scope import Scope


def after_integral_sign(parser: Grammar) -> Term:
    """Read what follows an integral sign, such as _0^t x(s) ds."""
    below, above = parser.scripts()
    # The sign and its differential were paired like brackets.
    end = end_of_level(parser.tokens, parser.at)
    if parser.tokens[end].kind != "differential":
        raise InputError(
            "An integral ends with its differential, as in ds. Or write integral(x(s), s, 0, t)."
        )
    body = parser.take_until(end)
    variable = parser.take().text
    limits = _limits(below, above, parser.scope)
    if not body and parser.starts_factor():
        # Physicists write the differential first, and then nothing shows where the integrand ends.
        raise InputError("The differential ends an integral. Write it after the integrand.")
    if body and body[-1].text == "·":  # As in x(s) \cdot ds.
        body = body[:-1]
    if not body:  # As in \int_0^t ds.
        body = [Token("number", "1", parser.next.offset)]
    return integral(parser, variable, body, limits)


def _limits(below: Tokens | None, above: Tokens | None, scope: Scope) -> list[Tokens]:
    """Return the two limits that the scripts of an integral sign give, or none for the whole interval."""
    if below and above:
        return [below, above]
    if not below and not above:
        return []
    if below:
        if len(below) == 1 and below[0].kind == "name" and is_unused(below[0].text, scope):
            return []  # A name for the domain, such as Omega.
        ends = split(below[1:-1], ",")
        if below[0].text == "[" and len(ends) == 2:
            return ends
    raise InputError("An integral needs both of its limits, or none for the whole interval.")


def integral(parser: Grammar, variable: str, body: Tokens, limits: Sequence[Tokens]) -> Term:
    """Read an integrand and its limits, and return the integral.

    Args:
        parser: reads the tokens.
        variable: the variable of integration. It may be a new name such as s, or a coordinate such as t.
        body: the tokens of the integrand.
        limits: the tokens of the lower and the upper limit; or nothing, for the whole interval.
    """
    scope = parser.scope
    name = canonical(variable)
    grid = scope.require_grid("integral")
    if name == "t" and len(grid.names) > 1 and not limits:
        # On a rectangle, dt stands for all coordinates together.
        return parser.applied("integral", [parser.within(body, parser.sum)])
    if name not in grid.names:
        scope.require_free_name(name)
    axis = grid.axis_of(name)
    stand_in = bound_variable()
    if limits:
        ends = [parser.within(limit, parser.sum) for limit in limits]
    else:
        ends = [terms.constant(end) for end in grid.axes[axis].ends]
    scope.axes[stand_in] = axis

    integrand, others = _integrand(parser, grid, body, name, stand_in)
    node = integrand.node
    if node.shape == (scope.n,) and name in grid.names:
        # Under an integral over t, a function without an argument is its value at t.
        node = _evaluated_at(node, others | {name: stand_in}, grid, scope)
    # The other coordinates take all their values again, so the integral is a function of them.
    coordinates = {other: grid.coordinates[scope.axes[other]] for other in others.values()}
    node = substituted(node, coordinates, scope)
    lower, upper = ends
    node = grid.between(node, stand_in, axis, lower.node, upper.node)
    return terms.integrated(scope.admit(node), integrand, name, ends)


def _integrand(
    parser: Grammar, grid: Grid, body: Tokens, name: str, stand_in: Node
) -> tuple[Term, dict[str, Node]]:
    """Read an integrand, with the stand-in for the variable of this name.

    Return it, and the stand-ins that it has for the other coordinates, by name.
    """
    scope = parser.scope
    # With stand-ins for the coordinates too, t and x(t) are single values. Any vector that is left in the
    # integrand is then a function without its argument.
    others = {}
    for axis, coordinate in enumerate(grid.names):
        if coordinate != name and coordinate not in scope.bound:
            others[coordinate] = bound_variable()
            scope.axes[others[coordinate]] = axis
    try:
        with scope.binding(others | {name: stand_in}):
            integrand = parser.within(body, parser.sum)
    except NotEntrywise:
        pass
    else:
        if integrand.node.shape == (scope.n,) and name not in grid.names:
            subject = f"Under an integral over {name}, a function without an argument"
            raise ambiguous(subject, f"x({name})", "x(t)")
        return integrand, others

    # Something needs a coordinate as a whole function, as norm(x - t) does, so they all stay vectors.
    bindings = {}
    if name not in grid.names:
        bindings[name] = stand_in
    with scope.binding(bindings):
        return parser.within(body, parser.sum), {}


def _evaluated_at(node: Node, stand_ins: dict[str, Node], grid: Grid, scope: Scope) -> Node:
    """Return the node with each whole function in it replaced by its value at one point.

    The point has these stand-ins as its coordinates. Any further coordinate keeps its present meaning.
    """
    point = []
    for coordinate in grid.names:
        if coordinate in stand_ins:
            point.append(stand_ins[coordinate])
        else:
            point.append(scope.look_up(coordinate))

    def value_at_point(function: Node) -> Node:
        return graph.add([grid.value(addend, point) for addend in grid.addends(function)])

    return substituted(node, {}, scope, lift=value_at_point)
