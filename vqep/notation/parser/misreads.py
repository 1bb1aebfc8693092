"""Text that has two readings. Each is refused, with a way to write either.

The grammar alone would give most of these texts a meaning. But if the user meant the other one, a different
problem would be solved without a word. Each `check_` function raises an `InputError` or does nothing.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from string import digits

from spaces.numerics.errors import InputError
from vqep.expressions.graph import Node
from vqep.notation.parser.brackets import outermost, split
from vqep.notation.parser.cursor import Cursor
from vqep.notation.parser.tokens import QUOTED_LENGTH, Token, Tokens, canonical, ends_operand, texts
from vqep.notation.scope import Scope

_VARIABLE = re.compile("[xy][0-9]*")
# The tokens of \frac{1}{2} up to the end of its denominator, which are those of {{1}/{2}.
_SIMPLE_FRACTION = re.compile(r"\{\{[0-9]+\}/\{[0-9]+\}")
_SIMPLE_FRACTION_TOKENS = 8


def ambiguous(text: str, one: str, other: str) -> InputError:
    """Return the error for a text, with a way to write each of its two readings."""
    return InputError(f"{text} is ambiguous: write {one}, or {other}.")


def holds_variable(tokens: Tokens) -> bool:
    """Whether the tokens name x or y, or an entry such as x1."""
    return any(token.kind == "name" and _VARIABLE.fullmatch(canonical(token.text)) for token in tokens)


def are_arguments(inside: Tokens, scope: Scope) -> bool:
    """Whether a bracket holds only bare variables, such as t, x, x[i] and x(s).

    As factors these would need no bracket, so g(t) is likely meant as a value, while g(1 - t) may be either.
    """
    return all(_is_bare_variable(part, scope) for part in split(inside, ","))


def _is_bare_variable(tokens: Tokens, scope: Scope) -> bool:
    """Whether the tokens are t or a running name alone, or x or y with at most one index or argument."""
    if not tokens:
        return False
    is_unknown = holds_variable(tokens[:1])
    if not is_unknown and canonical(tokens[0].text) not in ("t", *scope.running):
        return False
    after_name = [tokens[at].text for at in outermost(tokens)][1:]
    if is_unknown:
        return after_name in ([], ["("], ["["], ["_", "{"])
    return not after_name


def check_composition(inside: Tokens, scope: Scope) -> None:
    """Refuse a function's bracket that holds another function without its argument, as in x(1 - g)."""
    for at, token in enumerate(inside):
        if token.kind != "name":
            continue
        parameter = scope.parameters.get(canonical(token.text))
        has_argument = texts(inside[at + 1 : at + 2]) in (["("], ["["], ["_"])
        if parameter is not None and parameter.shape and not has_argument:
            raise ambiguous("x(g)", "x*(g) for the product", "x(g(t)) for the composition")


def check_call(cursor: Cursor, node: Node, head: Tokens, inside: Tokens) -> None:
    """Refuse what looks like a call of a name that is no function: x(1), x(k), or f(x) for a number f.

    Args:
        cursor: at the opening bracket.
        node: the value of what stands before the bracket.
        head: its tokens, of which the first is the name.
        inside: the tokens in the bracket.
    """
    name = head[0].text[:QUOTED_LENGTH]
    several = len(split(inside, ",")) > 1
    if node.shape and _looks_like_index(inside, several):
        raise InputError(f"Write {name}[{inside[0].text}] for an entry, or use * for a product.")
    if several:
        # In A(a, b) and c(a, b)', the bracket is a vector that is multiplied.
        is_product = len(node.shape) == 2 or cursor.peek(len(inside) + 2) == "'"
    else:
        is_product = not are_arguments(inside, cursor.scope)
    if is_product:
        return

    shown = "".join(texts(inside))[:QUOTED_LENGTH]
    call = f"{name}({shown})"
    product = f"{name}*({shown}) for the product"
    if holds_variable(head[:1]):
        # x1(x2) is let through as a product, since x cannot be an index.
        if several or not holds_variable(inside):
            entry = f"{name}[{shown}] for an entry; a function value needs a function space"
            raise ambiguous(call, product, entry)
    elif several or _is_parameter(canonical(name), cursor.scope):
        raise ambiguous(call, product, f'define the function among the parameters, as in "{name}(u)" = "u^2"')


def _looks_like_index(inside: Tokens, several: bool) -> bool:
    """Whether a round bracket holds an index as MATLAB writes it: x(1), A(1, 2) or x(1:3)."""
    if not inside or inside[0].kind != "number":
        return False
    if several and holds_variable(inside):  # The vector in A(1, x2).
        return False
    return len(inside) == 1 or inside[1].text in (",", ":")


def _is_parameter(name: str, scope: Scope) -> bool:
    """Whether a canonical name is that of a parameter, or of an entry of one."""
    return name in scope.parameters or name.rstrip(digits) in scope.parameters


def check_exponent(cursor: Cursor, start: int) -> None:
    """Refuse an exponent without brackets that may be meant to take in what follows: x^1/2, e^2x, x^-1y.

    The exponent has just been read, from the place `start` on.
    """
    exponent = cursor.since(start)
    if exponent[-1].kind not in ("number", "name"):
        return
    after = cursor.next
    if texts(exponent) in (["1"], ["-", "1"]) and after.text == "/":
        raise ambiguous("u^1/p", "u^(1/p) for the root", "(u^1)/p")

    # x^2y and 10^-3x are products by custom. After e, or after a minus sign, custom is divided.
    base = cursor.tokens[start - 2]
    doubtful = base.text == "e" or (exponent[0].text == "-" and base.text != "10")
    factor_follows = after.kind == "name" or after.text == "("
    if not (doubtful and factor_follows):
        return
    # The factors of one word, such as ts, all have the offset of that word.
    if after.offset == exponent[-1].offset or not cursor.is_spaced(after):
        raise _doubtful_exponent(base, exponent, after)


def _doubtful_exponent(base: Token, exponent: Tokens, after: Token) -> InputError:
    """Return the error for e^2x. The letters u and v stand for a base and a factor in brackets."""
    power = "u^"
    if base.kind in ("name", "number"):
        power = f"{base.text}^"
    factor = "v"
    if after.kind == "name":
        factor = after.text[:QUOTED_LENGTH]
    shown = "".join(texts(exponent))[:QUOTED_LENGTH]
    return ambiguous(power + shown + factor, f"{power}({shown}*{factor})", f"{power}({shown})*{factor}")


def check_spaces(cursor: Cursor, inside: Tokens) -> None:
    """Refuse a list whose entries may be meant to be separated by spaces, as in MATLAB's [a b] and [1 -2]."""
    places = list(outermost(inside))
    outer = {inside[at].text for at in places}
    if "∀" in outer:
        return
    for at in places[1:]:
        before = inside[at - 1]
        token = inside[at]
        apart = ends_operand(before) and cursor.is_spaced(token) and token.offset != before.offset
        if not apart:
            continue
        after = inside[min(at + 1, len(inside) - 1)]
        if token.text in ("+", "-") and not cursor.is_spaced(after):
            # The sign clings to what follows, unlike that of [1 - 2].
            sign = token.text
            entry = after
        elif token.kind in ("name", "number") or token.text == "(":
            sign = ""
            entry = token
        else:
            continue
        # Where commas separate the entries, a space is only suspect between two numbers.
        if "," not in outer or before.kind == entry.kind == "number":
            raise _spaced_entries(sign)


def _spaced_entries(sign: str) -> InputError:
    """Return the error for [a b], or for [a -b] if the second entry has a sign."""
    if sign:
        return ambiguous(f"[a {sign}b]", f"[a, {sign}b] for two entries", f"[a {sign} b] for one")
    return ambiguous("[a b]", "[a, b] for two entries", "[a * b] for one")


def _may_be_decimal_comma(cursor: Cursor, at: int) -> bool:
    """Whether the comma at this place stands between digits without any space, as in 1,5."""
    before, comma, after = cursor.tokens[at - 1 : at + 2]
    between_digits = before.text.isdigit() and after.text.isdigit()
    return between_digits and not cursor.is_spaced(comma) and not cursor.is_spaced(after)


def _decimal_comma(before: Token, after: Token, other_reading: str | None = None) -> InputError:
    """Return the error for a comma between these numbers. By default its other reading is two entries."""
    whole = before.text[:QUOTED_LENGTH]
    part = after.text[:QUOTED_LENGTH]
    if other_reading is None:
        other_reading = f"{whole}, {part} for two entries"
    return ambiguous(
        f"{whole},{part}", f"{whole}.{part}, since a decimal is written with a point", other_reading
    )


def check_commas(cursor: Cursor, commas: Sequence[int]) -> None:
    """Refuse a comma between digits in a list whose other commas have a space after them: [1,5, 2,5].

    `commas` are the places of all the list's commas.
    """
    if cursor.latex:
        return
    tight = [at for at in commas if _may_be_decimal_comma(cursor, at)]
    if not tight or not any(cursor.is_spaced(cursor.tokens[at + 1]) for at in commas):
        return
    # Two such commas with one number between them, as in 1,2,3, cannot be decimal ones.
    if all(later - earlier > 2 for earlier, later in pairwise(tight)):
        raise _decimal_comma(cursor.tokens[tight[0] - 1], cursor.tokens[tight[0] + 1])


def check_pair(cursor: Cursor, start: int) -> None:
    """Refuse round brackets that may hold one decimal, as in x*(1,5). They were read from `start` on."""
    match cursor.since(start):
        case [_, before, _, after, _] if not cursor.latex and _may_be_decimal_comma(cursor, start + 2):
            raise _decimal_comma(before, after)


def check_separators(cursor: Cursor, relations: Sequence[Tokens]) -> None:
    """Refuse a comma between digits that would separate two relations, as in y1 <= 1,5 y2 <= 2."""
    for before, after in pairwise(relations):
        if not before or not after:
            continue
        between_digits = before[-1].text.isdigit() and after[0].text.isdigit()
        if between_digits and cursor.text[after[0].offset - 1] == ",":
            raise _decimal_comma(before[-1], after[0], "a list of relations")


def check_mixed_number(cursor: Cursor) -> None:
    r"""Refuse a fraction of whole numbers as the next factor after a whole number, as in 2\frac{1}{2}."""
    before = cursor.tokens[cursor.at - 1]
    if cursor.next.kind != "fraction" or not before.text.isdigit():
        return
    words = texts(cursor.tokens[cursor.at : cursor.at + _SIMPLE_FRACTION_TOKENS])
    if _SIMPLE_FRACTION.fullmatch("".join(words)):
        _, _, numerator, _, _, _, denominator, *_ = words
        whole = before.text[:QUOTED_LENGTH]
        part = f"{numerator[:QUOTED_LENGTH]}/{denominator[:QUOTED_LENGTH]}"
        raise ambiguous(f"{whole} {part}", f"{whole} + {part}", f"{whole}*{part}")
