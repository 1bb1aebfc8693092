"""A table whose cells are formatted already, apart from the format in which it will be written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, Self, TypeAlias

Cell: TypeAlias = str | None
"""Text, a `Number`, or None for a cell without a value."""

DASH = "-"
"""What is printed in place of a missing value."""


class Number(str):
    """A formatted number, with any footnote marks after it. It is set flush right, and not as text."""


class Heading(NamedTuple):
    """The two lines above a column.

    Attributes:
        group: the upper line, which neighbouring columns share, such as a method's name. It may be empty.
        name: the lower line, such as "iterations".
    """

    group: str
    name: str


class ColumnGroup(NamedTuple):
    """Neighbouring columns whose headings have the same upper line.

    Attributes:
        title: that line, which may be empty.
        start: the position of the first column, counted from 0.
        stop: the position after the last column.
    """

    title: str
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.stop - self.start

    def width(self, column_widths: Sequence[float], gap: float) -> float:
        """The width of these columns and the gaps between them, from the widths of all the table's."""
        return sum(column_widths[self.start : self.stop]) + gap * (self.size - 1)


@dataclass(frozen=True)
class Table:
    """Cells under headings.

    Attributes:
        headings: one for each column.
        rows: each has one cell for each column.
        label_count: how many columns, from the left, say what a row is about. The others hold its values.
        notes: the footnotes.
        optional: lists of the positions of columns that may be left out where room is short. The columns of
            the first list go first.
    """

    headings: list[Heading]
    rows: list[list[Cell]]
    label_count: int = 0
    notes: list[str] = field(default_factory=list)
    optional: list[list[int]] = field(default_factory=list)

    def with_columns(self, positions: list[int]) -> Self:
        """The table with the columns at these positions alone, none of which is optional."""
        headings = [self.headings[k] for k in positions]
        rows = []
        for row in self.rows:
            rows.append([row[k] for k in positions])
        labels = [k for k in positions if k < self.label_count]
        return replace(self, headings=headings, rows=rows, label_count=len(labels), optional=[])

    def is_numeric(self, position: int) -> bool:
        """Whether the column at this position holds only numbers and missing values."""
        cells = (row[position] for row in self.rows)
        return all(cell is None or isinstance(cell, Number) for cell in cells)

    @property
    def groups(self) -> list[ColumnGroup]:
        """The groups from left to right. Every column is in one, though its title may be empty."""
        groups = []
        start = 0
        for title, members in groupby(heading.group for heading in self.headings):
            stop = start + len(list(members))
            groups.append(ColumnGroup(title, start, stop))
            start = stop
        return groups


def one_line(cell: Cell) -> str:
    """The cell's text, with a space for each line break or control character; a dash if it has no value."""
    if cell is None:
        return DASH
    return "".join(character if character.isprintable() else " " for character in cell)
