"""The grammar of the ranges of indices.

    ranges = piece {("," | "for") piece}
    piece  = name {"," name} [("=" | "in") values]      i, j = 1, ..., n
           | chain                                      1 <= i < j <= n
           | name "!=" sum                              j != i
    values = run | "{" run "}" | "N" | interval
    run    = sum {"," sum} [".." sum {"," sum}]         1..n, or 1, 2, ..., n

A comma may stand on either side of the dots. An interval such as [0, 1] is only for a coordinate such as t.
This file just sorts the tokens. The limits are read later, in `binders.py`, since those of one index may
depend on the values of an earlier one.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from vqep.notation.parser.brackets import relations_in, split, unwrapped
from vqep.notation.parser.tokens import RELATIONS, FormulaError, Token, Tokens, canonical, texts
from vqep.notation.scope import Scope


@dataclass
class Range:
    """What the text says about the values of one index.

    Attributes:
        name: that of the index, in its canonical spelling.
        first: the consecutive values with which it begins: 1 and 2 in i = 1, 2, ..., n. By default, 1.
        last: those with which it ends. If there are none, it runs over all of what it indexes.
        skipped: the value that it leaves out, as in j != i; or no tokens.
        open_ended: whether it was given a single value, as in i = 1. That is also its last one, unless a
            superscript or a further inequality gives another.
    """

    name: str
    first: list[Tokens] = field(default_factory=list)
    last: list[Tokens] = field(default_factory=list)
    skipped: Tokens = ()
    open_ended: bool = False

    def end_at(self, last: Tokens | None) -> None:
        """Make this the last value. Without tokens, the index runs over all of what it indexes."""
        self.last = []
        if last:
            self.last = [last]
        self.open_ended = False

    def start_at(self, first: Tokens) -> None:
        """Make this the first value."""
        self.first = [first]

    def skip(self, value: Tokens) -> None:
        """Leave out this value."""
        self.skipped = value


def read_ranges(tokens: Tokens, scope: Scope) -> list[Range]:
    """Return the ranges in tokens such as i in 1..n, j != i, in the order in which their names first come."""
    ranges = _RangeReader(tokens, scope).read()
    if not ranges:
        raise _malformed(tokens)
    return ranges


def is_coordinate(name: str, scope: Scope) -> bool:
    """Whether the name is t, or one of t1, t2, ..., in a function space."""
    return scope.grid is not None and name in scope.grid.names


class _RangeReader:
    """Reads ranges piece by piece.

    Attributes:
        scope: the meanings of the names.
        pieces: the runs between commas and "for" that have not been read yet.
        ranges: those found so far, by name.
        waiting: the names that will share the next values, as i does in i, j = 1..n.
    """

    def __init__(self, tokens: Tokens, scope: Scope) -> None:
        self.scope = scope
        self.pieces = [piece for piece in split(tokens, ",", "∀") if piece]
        self.ranges: dict[str, Range] = {}
        self.waiting: list[str] = []

    def read(self) -> list[Range]:
        """Read all pieces, and return the ranges."""
        while self.pieces:
            piece = self.pieces.pop(0)
            signs = relations_in(piece)
            sides = split(piece, *RELATIONS)
            if not all(sides):
                raise _malformed(piece)
            if signs in ([], ["=="], ["∈"]):
                self._name_with_values(signs, sides)
            elif signs == ["!="]:
                self._exclusion(sides)
            else:
                self._chain(piece, signs, sides)
        return list(self.ranges.values())

    def _range_of(self, name: str) -> Range:
        """Return the range of an index, which is entered without limits if it is new."""
        return self.ranges.setdefault(name, Range(name))

    def _name_with_values(self, signs: list[str], sides: list[Tokens]) -> None:
        """Read a piece such as i, i = 1 or i in 1..n, given as its signs of relation and their sides."""
        name = _single_name(sides[0])
        if not name:
            raise _malformed(sides[0])
        self._range_of(name)
        self.waiting.append(name)
        if not signs:
            return
        values = self._values(name, signs[0], sides[1])
        for sharer in self.waiting:
            skipped = self.ranges[sharer].skipped
            self.ranges[sharer] = Range(sharer, values.first, values.last, skipped, values.open_ended)
        self.waiting = []

    def _values(self, name: str, sign: str, values: Tokens) -> Range:
        """Return the range that the values after "=" or "in" give, such as 1..n, {1, 2, 3} or [0, 1]."""
        if name in ("x", "y"):
            # "For all x in C" only says what the formula is defined on.
            return Range(name)
        if is_coordinate(name, self.scope):
            interval = unwrapped(values, "[", "(")
            if not interval:  # As in t in I.
                return Range(name)
            ends = split(interval, ",")
            return Range(name, ends[:1], ends[1:])
        if sign == "∈" and _single_name(values) == "N" and not self.scope.knows("N"):
            return Range(name)  # The natural numbers.

        in_braces = unwrapped(values, "{")
        if in_braces:
            groups = _groups_between_dots(split(in_braces, ","))
        else:
            groups = _groups_between_dots(self._continued(values))
        has_dots = len(groups) > 1
        is_unknown_set = sign == "∈" and not in_braces and not has_dots  # As in i in I.
        if not groups[0] or len(groups) > 2 or is_unknown_set:
            raise _malformed(values)
        return Range(name, groups[0], groups[-1], open_ended=not has_dots and len(groups[0]) == 1)

    def _continued(self, values: Tokens) -> list[Tokens]:
        """Return the values with the further pieces that belong to them, as three do in i = 1, 2, ..., n."""
        runs = [values]
        has_dots = ".." in texts(values)
        while self.pieces and not relations_in(self.pieces[0]):
            if has_dots and runs[-1][-1].text != "..":
                # The value after the dots is the last one.
                break
            runs.append(self.pieces.pop(0))
            has_dots = has_dots or ".." in texts(runs[-1])
        return runs

    def _is_new(self, name: str) -> bool:
        """Whether a name has no meaning yet, so that an inequality can introduce it as an index."""
        return bool(name) and name != "n" and name not in self.scope.bound and not self.scope.knows(name)

    def _new_indices(self, sides: list[Tokens]) -> dict[int, Range]:
        """Return the ranges of the indices that these sides introduce, each by the place of its side."""
        names = [_single_name(side) for side in sides]
        new = [at for at, name in enumerate(names) if self._is_new(name)]
        if not new:
            raise _malformed(sides[0])
        # Beside another new index, a k at either end is that of the whole sequence, as in k <= j <= n.
        places = [at for at in new if names[at] != "k" or 0 < at < len(sides) - 1]
        if not places:
            places = new[:1]
        return {at: self._range_of(names[at]) for at in places}

    def _exclusion(self, sides: list[Tokens]) -> None:
        """Read the sides of j != i. If both are new, the later index skips the value of the earlier one."""
        candidates = self._new_indices(sides).values()
        order = list(self.ranges)
        later = max(candidates, key=lambda index: order.index(index.name))
        left, right = sides
        if later.skipped:
            raise _malformed(left)
        if _single_name(left) == later.name:
            later.skip(right)
        else:
            later.skip(left)

    def _chain(self, piece: Tokens, signs: list[str], sides: list[Tokens]) -> None:
        """Read a piece such as 1 <= i < j <= n or n >= i >= 1, given also as its signs and their sides."""
        if signs == ["<="] and self._shares_limits_with_next(sides[1]):
            # The comma has cut 1 <= i, j <= n in two. Each piece gets the limit that the other has.
            lower_limit_and_sign = piece[: len(sides[0]) + 1]
            _, upper_limit = split(self.pieces[0], "<=")
            self.pieces[0] = [*lower_limit_and_sign, *self.pieces[0]]
            signs = ["<=", "<="]
            sides = [*sides, upper_limit]
        if set(signs) <= {">", ">="}:
            signs = [sign.replace(">", "<") for sign in reversed(signs)]
            sides = sides[::-1]
        if not set(signs) <= {"<", "<="}:
            raise _malformed(sides[0])

        indices = self._new_indices(sides)
        for at, index in indices.items():
            # An index starts from the side before it, even if that is another index. It ends at the next
            # side that is none, since a later index has no value yet: i runs up to n in 1 <= i < j <= n.
            if at > 0:
                if index.first:
                    raise _malformed(sides[0])
                index.start_at(self._limit(index, sides[at - 1], signs[at - 1], "+"))
            uppers = [place for place in range(at + 1, len(sides)) if place not in indices]
            if uppers:
                if index.last and not index.open_ended:
                    raise _malformed(sides[0])
                index.end_at(self._limit(index, sides[uppers[0]], signs[uppers[0] - 1], "-"))

    def _shares_limits_with_next(self, side: Tokens) -> bool:
        """Whether this side is a name, and the next piece is j <= n for another, new name j."""
        name = _single_name(side)
        if not name or not self.pieces or relations_in(self.pieces[0]) != ["<="]:
            return False
        other_side, upper_limit = split(self.pieces[0], "<=")
        other = _single_name(other_side)
        return self._is_new(other) and other != name and bool(upper_limit)

    def _limit(self, index: Range, bound: Tokens, relation: str, inwards: str) -> Tokens:
        """Return the tokens of the value at which an index meets a bound: n - 1 for i < n.

        `inwards` is the sign of the step from a strict bound into the range. A coordinate takes no step.
        """
        if relation != "<" or is_coordinate(index.name, self.scope):
            return bound
        offset = bound[0].offset
        return [*bound, Token("sign", inwards, offset), Token("number", "1", offset)]


def _groups_between_dots(runs: list[Tokens]) -> list[list[Tokens]]:
    """Group values by the dots among or within them: the runs 1, 2..n give the groups [1, 2] and [n]."""
    groups: list[list[Tokens]] = [[]]
    for run in runs:
        for at, value in enumerate(split(run, "..")):
            if at > 0:
                groups.append([])
            if value:
                groups[-1].append(value)
    return groups


def _single_name(tokens: Tokens) -> str:
    """Return the canonical name if the tokens are just one, and otherwise an empty text."""
    if len(tokens) == 1 and tokens[0].kind == "name":
        return canonical(tokens[0].text)
    return ""


def _malformed(tokens: Tokens) -> FormulaError:
    """Return the error for tokens that are no range."""
    offset = 0
    if tokens:
        offset = tokens[0].offset
    # The comma of 1,5 also leads here, since a range may follow any comma.
    return FormulaError(
        "Expected the range of an index, such as i in 1..n, i = 1, ..., n or 1 <= i <= n. A decimal is "
        "written with a point.",
        offset,
    )
