"""Text that has two readings. Each is refused, with a way to write either."""

from __future__ import annotations

import re
from collections.abc import Sequence

from spaces.numerics.errors import InputError
from vqep.expressions.graph import Node
from vqep.notation.parser.cursor import Cursor, Tokens, outermost, split, texts
from vqep.notation.parser.tokens import canonical, ends_operand
from vqep.notation.scope import Scope

_VARIABLE = re.compile("[xy][0-9]*")


def ambiguous(text: str, one: str, other: str) -> InputError:
    """The error that gives both readings."""
    return InputError(f"{text} is ambiguous: write {one}, or {other}.")


def holds_variable(tokens: Tokens) -> bool:
    """Whether x or y is named."""
    return any(token.kind == "name" and _VARIABLE.fullmatch(canonical(token.text)) for token in tokens)


def are_arguments(tokens: Tokens, scope: Scope) -> bool:
    """Whether brackets hold only what needs none as a factor: variables such as t, x, x[i] and x(s)."""

    def bare(part: Tokens) -> bool:
        if not part or not (holds_variable(part[:1]) or canonical(part[0].text) in ("t", *scope.running)):
            return False
        outer = [part[at].text for at in outermost(part)][1:]
        return not outer or (holds_variable(part[:1]) and outer in (["("], ["["], ["_", "{"]))

    return all(map(bare, split(tokens, ",")))


def check_arguments(inside: Tokens, scope: Scope) -> None:
    """Brackets after a function that hold another function without its argument, as in x(1 - g)."""
    for token, after in zip(inside, [*texts(inside[1:]), ""]):
        node = scope.parameters.get(canonical(token.text)) if token.kind == "name" else None
        if node and node.shape and after not in ("(", "[", "_"):
            raise ambiguous("x(g)", "x*(g) for the product", "x(g(t)) for the composition")


def check_call(cursor: Cursor, node: Node, head: Tokens, inside: Tokens) -> None:
    """A name before a bracket that looks like its arguments, although it is no function."""
    name, scope, several = head[0].text[:20], cursor.scope, len(split(inside, ",")) > 1
    shown = "".join(texts(inside))[:20]
    numbered = inside and inside[0].kind == "number" and texts(inside[1:2]) in ([], [","], [":"])
    if node.shape and numbered and not (several and holds_variable(inside)):
        raise InputError(f"Write {name}[{inside[0].text}] for an entry, or use * for a product.")
    column = several and (len(node.shape) == 2 or cursor.ahead(len(inside) + 3)[-1] == "'")
    if column or not (several or are_arguments(inside, scope)):
        return
    if holds_variable(head[:1]):
        if several or not holds_variable(inside):
            other = f"{name}[{shown}] for an entry; a function value needs a function space"
            raise ambiguous(f"{name}({shown})", f"{name}*({shown}) for the product", other)
    elif (
        several
        or canonical(name).rstrip("0123456789") in scope.parameters
        or canonical(name) in scope.parameters
    ):
        other = f'define the function among the parameters, as in "{name}(u)" = "u^2"'
        raise ambiguous(f"{name}({shown})", f"{name}*({shown}) for the product", other)


def check_exponent(cursor: Cursor, start: int) -> None:
    """An exponent without brackets, from this token on, that may be meant to take in what follows."""
    base, exponent, after = cursor.tokens[start - 2], cursor.tokens[start : cursor.at], cursor.next
    if exponent[-1].kind not in ("number", "name"):
        return
    if texts(exponent) in (["1"], ["-", "1"]) and after.text == "/":
        raise ambiguous("u^1/p", "u^(1/p) for the root", "(u^1)/p")
    doubtful = base.text == "e" or (exponent[0].text == "-" and base.text != "10")
    if (
        doubtful
        and (after.kind == "name" or after.text == "(")
        and (after.offset == exponent[-1].offset or not cursor.is_spaced(after))
    ):
        power = f"{base.text if base.kind in ('name', 'number') else 'u'}^"
        a, b = "".join(texts(exponent))[:20], after.text[:20] if after.kind == "name" else "v"
        raise ambiguous(power + a + b, f"{power}({a}*{b})", f"{power}({a})*{b}")


def check_spaces(cursor: Cursor, inside: Tokens) -> None:
    """A list whose entries may be meant to be separated by spaces, as MATLAB's are."""
    places = list(outermost(inside))
    outer = {inside[at].text for at in places}
    for at in places[1:] if "∀" not in outer else ():
        before, token, after = inside[at - 1], inside[at], inside[min(at + 1, len(inside) - 1)]
        apart = ends_operand(before) and cursor.is_spaced(token) and token.offset != before.offset
        signed = token.text in ("+", "-") and not cursor.is_spaced(after)
        begins = signed or token.kind in ("name", "number") or token.text == "("
        numbers = before.kind == "number" and (after if signed else token).kind == "number"
        if apart and begins and (numbers or "," not in outer):
            sign = token.text * signed
            raise ambiguous(f"[a {sign}b]", f"[a, {sign}b] for two entries", f"[a {sign or '*'} b] for one")


def _is_decimal_comma(cursor: Cursor, at: int) -> bool:
    before, comma, after = cursor.tokens[at - 1 : at + 2]
    return (
        before.text.isdigit()
        and after.text.isdigit()
        and not (cursor.is_spaced(comma) or cursor.is_spaced(after))
    )


def _decimal_comma(cursor: Cursor, at: int) -> InputError:
    a, _, b = (text[:20] for text in texts(cursor.tokens[at - 1 : at + 2]))
    return ambiguous(
        f"{a},{b}", f"{a}.{b}, since a decimal is written with a point", f"{a}, {b} for two entries"
    )


def check_commas(cursor: Cursor, commas: Sequence[int]) -> None:
    """Commas between digits, in a list whose other commas are followed by a space."""
    tight = [at for at in commas if _is_decimal_comma(cursor, at)]
    spaced = any(cursor.is_spaced(cursor.tokens[at + 1]) for at in commas)
    if tight and spaced and not cursor.latex and all(b - a > 2 for a, b in zip(tight, tight[1:])):
        raise _decimal_comma(cursor, tight[0])


def check_pair(cursor: Cursor, start: int) -> None:
    """Round brackets from this token on, which may hold one decimal, as (1,5) does."""
    if cursor.at - start == 5 and not cursor.latex and _is_decimal_comma(cursor, start + 2):
        raise _decimal_comma(cursor, start + 2)


def check_separators(cursor: Cursor, relations: Sequence[Tokens]) -> None:
    """A comma between digits that would separate two relations."""
    for before, after in zip(relations, relations[1:]):
        digits = before and after and before[-1].text.isdigit() and after[0].text.isdigit()
        if digits and cursor.text[after[0].offset - 1] == ",":
            a, b = before[-1].text[:20], after[0].text[:20]
            raise ambiguous(
                f"{a},{b}", f"{a}.{b}, since a decimal is written with a point", "a list of relations"
            )


def check_mixed_number(tokens: Tokens, at: int) -> None:
    """A whole number before a fraction of two."""
    if tokens[at].kind == "fraction" and tokens[at - 1].text.isdigit():
        words = texts(tokens[at : at + 8])
        if re.fullmatch(r"\{\{[0-9]+\}/\{[0-9]+\}", "".join(words)):
            whole, part = tokens[at - 1].text[:20], f"{words[2][:20]}/{words[6][:20]}"
            raise ambiguous(f"{whole} {part}", f"{whole} + {part}", f"{whole}*{part}")
