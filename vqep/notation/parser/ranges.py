"""The ranges of indices, as in "i in 1..n", "i, j = 1, ..., n", "1 <= i < j <= n" and "j != i"."""

from __future__ import annotations

from dataclasses import dataclass, field

from vqep.notation.parser.cursor import Tokens, outermost, split
from vqep.notation.parser.tokens import RELATIONS, FormulaError, Token, canonical
from vqep.notation.scope import Scope


@dataclass
class Range:
    """`first` and `last` list the consecutive values at either end; an end without any is left to the reader.

    A range that is `open_ended` was given one value, to which a superscript may add the last.
    """

    name: str
    first: list[Tokens] = field(default_factory=list)
    last: list[Tokens] = field(default_factory=list)
    skipped: Tokens = ()
    open_ended: bool = False


def relations_in(tokens: Tokens) -> list[str]:
    """The signs of relation outside all brackets."""
    return [tokens[at].text for at in outermost(tokens) if tokens[at].text in RELATIONS]


def unwrapped(tokens: Tokens, openers: str) -> Tokens | None:
    """What a single pair of brackets holds, if the tokens are that."""
    whole = len(tokens) > 1 and tokens[0].text in openers and tokens[-1].text in ")]}"
    return tokens[1:-1] if whole and list(outermost(tokens)) == [0] else None


def _malformed(tokens: Tokens) -> FormulaError:
    return FormulaError(
        "Expected the range of an index, such as i in 1..n, i = 1, ..., n or 1 <= i <= n. A decimal is "
        "written with a point.",
        tokens[0].offset if tokens else 0,
    )


def _name(tokens: Tokens) -> str:
    return canonical(tokens[0].text) if len(tokens) == 1 and tokens[0].kind == "name" else ""


def _moved(tokens: Tokens, sign: str) -> Tokens:
    """One more or one less, if a sign is given."""
    offset = tokens[0].offset
    return [*tokens, Token("sign", sign, offset), Token("number", "1", offset)] if sign else tokens


def read_ranges(tokens: Tokens, scope: Scope) -> list[Range]:
    """The ranges in the order of their names. The limits of one may hold the earlier ones."""
    found: dict[str, Range] = {}
    waiting: list[str] = []
    pieces = [piece for piece in split(tokens, ",", "∀") if piece]
    while pieces:
        piece = pieces.pop(0)
        signs, sides = relations_in(piece), split(piece, *RELATIONS)
        if not all(sides) or (signs in ([], ["=="], ["∈"]) and not _name(sides[0])):
            raise _malformed(piece)
        if signs in ([], ["=="], ["∈"]):
            waiting.append(_name(sides[0]))
            found.setdefault(waiting[-1], Range(waiting[-1]))
            if signs:
                ends = _listed(sides[1], signs[0], pieces, scope, waiting[-1])
                single = ends[0] is ends[1] and len(ends[0]) == 1
                found |= {name: Range(name, *ends, found[name].skipped, single) for name in waiting}
                waiting = []
            continue
        if pieces and signs == relations_in(pieces[0]) == ["<="] and _name(sides[1]):  # As in 1 <= i, j <= n.
            other, last = split(pieces[0], "<=")
            if _is_new(_name(other), scope) and _name(other) != _name(sides[1]) and last:
                pieces[0] = [*sides[0], piece[len(sides[0])], *pieces[0]]
                signs, sides = [*signs, "<="], [*sides, last]
        _chain(signs, sides, found, scope)
    if not found:
        raise _malformed(tokens)
    return list(found.values())


def _listed(
    values: Tokens, sign: str, pieces: list[Tokens], scope: Scope, name: str
) -> tuple[list[Tokens], list[Tokens]]:
    """The values before and after the dots. They go on in those `pieces` that are no new range."""
    if name in ("x", "y") or (scope.grid and name in scope.grid.names and not unwrapped(values, "[(")):
        return [], []
    if scope.grid and name in scope.grid.names:
        ends = split(unwrapped(values, "[(") or (), ",")
        return ends[:1], ends[1:]
    if sign == "∈" and _name(values) == "N" and not scope.knows("N"):
        return [], []
    inner = unwrapped(values, "{")
    runs = split(inner, ",") if inner else [values]

    def ended() -> bool:
        return any(token.text == ".." for run in runs for token in run) and runs[-1][-1].text != ".."

    while not inner and pieces and not relations_in(pieces[0]) and not ended():
        runs.append(pieces.pop(0))
    sides: list[list[Tokens]] = [[]]
    for run in runs:
        for i, part in enumerate(split(run, "..")):
            sides += [[]] * (i > 0)
            sides[-1] = sides[-1] + [part] * bool(part)
    if not sides[0] or sides[2:] or (sign == "∈" and not inner and not sides[1:]):
        raise _malformed(values)
    return sides[0], sides[-1]


def _is_new(name: str, scope: Scope) -> bool:
    return bool(name) and name != "n" and name not in scope.bound and not scope.knows(name)


def _chain(signs: list[str], sides: list[Tokens], found: dict[str, Range], scope: Scope) -> None:
    """Add what a chain of inequalities, or one !=, says of its new indices."""
    if set(signs) <= {">", ">="}:
        signs, sides = [sign.replace(">", "<") for sign in signs[::-1]], sides[::-1]
    new = [i for i, side in enumerate(sides) if _is_new(_name(side), scope)]
    # Beside another new index, a k at either end is that of the whole sequence.
    new = [i for i in new if _name(sides[i]) != "k" or 0 < i < len(sides) - 1] or new[:1]
    if not new or not (signs == ["!="] or set(signs) <= {"<", "<="}):
        raise _malformed(sides[0])
    ranges = [found.setdefault(_name(sides[i]), Range(_name(sides[i]))) for i in new]
    if signs == ["!="]:
        later = max(ranges, key=list(found.values()).index)
        if later.skipped:
            raise _malformed(sides[0])
        later.skipped = sides[_name(sides[0]) == later.name]
        return
    for i, own in zip(new, ranges):
        end = next((j for j in range(i + 1, len(sides)) if j not in new), None)
        if (i and own.first) or (end and own.last and not own.open_ended):
            raise _malformed(sides[0])
        strict = own.name not in (scope.grid.names if scope.grid else ())
        own.first = [_moved(sides[i - 1], "+" * (strict and signs[i - 1] == "<"))] if i else own.first
        if end:
            own.last, own.open_ended = [_moved(sides[end], "-" * (strict and signs[end - 1] == "<"))], False
