r"""The grammar of relations, and of cases, whose conditions are relations.

    chain     = sum relation sum {relation sum}                 0 <= y1 <= 1
              | sum "in" (interval ["^" sum] | orthant)         y \in [0, 1]^n, y \in R^n_+
    relation  = "<=" | ">=" | "==" | "<" | ">"
    cases     = "⎨" "(" branch {"," branch} ")"
    branch    = "{" sum "}" "," "{" condition "}"
    condition = chain | ranges | "∅"

Cases come only from LaTeX, whose reader writes the environment in this form, with ∅ for "otherwise".
"""

from __future__ import annotations

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.graph import ONE, ZERO, Node, apply
from vqep.notation.binding import Pending, pending
from vqep.notation.parser import terms
from vqep.notation.parser.binders import read_limits
from vqep.notation.parser.brackets import outermost, relations_in, split
from vqep.notation.parser.grammar import Grammar
from vqep.notation.parser.ranges import read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import RELATIONS, Tokens, texts
from vqep.notation.scope import Scope

Comparison = tuple[Node, str, Node]
"""A left side, a sign of relation such as "<=", and a right side."""


def comparisons(parser: Grammar, tokens: Tokens) -> tuple[list[Comparison], str]:
    """Read a chain such as 0 <= y1 <= 1 or y1 in [0, 1]. Return each of its links, and its LaTeX."""
    signs = relations_in(tokens)
    sides = split(tokens, *RELATIONS)
    if not signs:
        parser.within(tokens, parser.sum)  # A fault in the formula itself is the better message.
        raise InputError("Expected a relation: compare two formulas with <=, >= or ==.")
    if signs == ["∈"]:
        point, region = sides
        sides, signs = _membership(point, region, parser.scope)
    for sign in signs:
        if sign in ("∈", "!="):
            raise InputError(f"{sign} gives no constraint here. A constraint uses <=, >= or ==.")

    side_terms = [parser.within(side, parser.sum) for side in sides]
    links = []
    tex = side_terms[0].tex
    for left, sign, right in zip(side_terms, signs, side_terms[1:]):
        links.append((left.node, sign, right.node))
        tex += f" {terms.RELATION_SIGNS[sign]} {right.tex}"
    return links, tex


def _membership(point: Tokens, region: Tokens, scope: Scope) -> tuple[list[Tokens], list[str]]:
    """Return the sides and the signs of the chain that puts a point in a region: 0 <= y < 1 for [0, 1)."""
    words = texts(region)
    is_orthant = words[:1] == ["R"] and "⁺" in words and not scope.knows("R")
    if is_orthant:
        zero = region[0]._replace(kind="number", text="0")
        return [point, [zero]], [">="]

    # The exponent of [0, 1]^n is not needed, since a relation holds for every entry.
    interval, *exponents = split(region, "^")
    ends = split(interval[1:-1], ",")
    is_interval = len(ends) == 2 and interval[0].text in ("[", "(") and list(outermost(interval)) == [0]
    if not is_interval or len(exponents) > 1:
        raise InputError(
            "After ∈ comes an interval such as [0, 1]. Otherwise write a relation, as in y1 <= 1."
        )
    lower, upper = ends
    # An infinite end constrains nothing, and a round bracket makes its end strict.
    sides = [point]
    signs = []
    if "inf" not in texts(lower):
        sides.insert(0, lower)
        signs.append("<=" if interval[0].text == "[" else "<")
    if "inf" not in texts(upper):
        sides.append(upper)
        signs.append("<=" if interval[-1].text == "]" else "<")
    return sides, signs


def cases(parser: Grammar) -> Term:
    """Read branches such as ({t}, {t < 1}, {1}, {∅}), of which the first whose condition holds counts.

    The graph has no branches. With the indicator c_i of each condition, the value is the sum of the terms
    (1 - c_1) ... (1 - c_{i-1}) c_i f_i over the formulas f_i.
    """
    cells = [cell[1:-1] for cell in split(parser.skip_bracket(), ",")]
    uncovered = ONE  # The indicator of where no condition so far holds.
    addends = []
    rows = []
    for formula, condition in zip(cells[0::2], cells[1::2]):
        term = parser.within(formula, parser.sum)
        holds, condition_tex = _condition(parser, condition)
        addends.append(uncovered * holds * term.node)
        uncovered = parser.scope.admit(uncovered * (ONE - holds))
        rows.append(f"{term.tex} & {condition_tex}")
    # A condition may hold a bound variable, so the check that some case holds waits for its values.
    check = pending(Pending(_require_covered), uncovered)
    tex = r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
    return Term(graph.add([*addends, check]), tex, Level.OPEN)


def _require_covered(uncovered: Node) -> Node:
    """Refuse cases of which none holds somewhere. Otherwise return 0, which adds nothing to their sum."""
    if np.any(uncovered.value):
        raise InputError(r"Somewhere none of the cases holds. Add one with \text{otherwise}.")
    return ZERO


def _condition(parser: Grammar, tokens: Tokens) -> tuple[Node, str]:
    """Read a condition such as s <= t or i = 2, ..., n. Return its indicator and its LaTeX."""
    if texts(tokens) == ["∅"]:
        return ONE, r"\text{otherwise}"
    # The "for" of "for i = 1" arrives as ∀, and only introduces the condition.
    tokens = [token for token in tokens if token.text != "∀"]
    is_range = len(split(tokens, ",", "..")) > 1
    if is_range:
        links, tex = _range_as_comparisons(parser, tokens)
    else:
        links, tex = comparisons(parser, tokens)
    holds = ONE
    for left, sign, right in links:
        # The joint degree is 0 only if neither x nor y occurs. An indicator that held one of them could
        # make the formula jump, and its derivative, which is 0, would not show that.
        if left.degree.joint or right.degree.joint:
            raise InputError(
                "A condition must not hold x or y. Write the branches with max, min, abs or sign."
            )
        holds = holds * _indicator(left, sign, right)
    return holds, tex


def _range_as_comparisons(parser: Grammar, tokens: Tokens) -> tuple[list[Comparison], str]:
    """Read a condition such as i = 2, ..., n as the chain 2 <= i <= n. Return its links and its LaTeX."""
    index, *other_ranges = read_ranges(tokens, parser.scope)
    limits = read_limits(parser, index, tokens)
    if other_ranges or len(limits.segments) > 1:
        raise InputError("Each of the cases needs one condition, or one range of its index.")
    low, high = limits.segments[0]
    value = parser.scope.look_up(index.name)
    tex = rf"{limits.first_tex} \le {terms.name(index.name)} \le {limits.last_tex}"
    return [(low, "<=", value), (value, "<=", high)], tex


def _indicator(left: Node, relation: str, right: Node) -> Node:
    """Return the node that is 1 where the relation holds, and 0 elsewhere."""
    if relation in (">", ">="):
        slack = left - right
    else:
        slack = right - left
    # This is 1 where an inequality holds strictly, 0 where the sides are equal, and -1 where it fails.
    sign = apply("sign", slack)
    if relation == "==":
        return ONE - sign * sign
    if relation in ("<=", ">="):
        return apply("min", ONE, ONE + sign)
    return apply("max", ZERO, sign)
