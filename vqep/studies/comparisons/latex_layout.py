"""Fitting a table to the text block of LaTeX's `article` class, without running LaTeX.

The width of a text is estimated from its characters. A table that is too wide gets these remedies in turn,
until it fits:

1. smaller type and narrower gaps, and with the smallest type, wrapped headings;
2. fewer columns, as far as some are optional, each time starting from the largest type again;
3. wrapped labels;
4. a split into blocks of columns, each of which repeats the labels.

A table that is too long is split into pages. All lengths are in points, for a document set in 10 pt.
"""

import math
import re
from dataclasses import dataclass, replace

from vqep.studies.comparisons.tables import Cell, ColumnGroup, Number, Table, one_line

# The text of an article is 345 pt wide. The option 12pt enlarges the letters by more than it widens the
# text, so a little is held back for the table to fit there too.
_PAGE_WIDTH = 0.96 * 345

# A tabular cannot break across pages. This many lines of rows leave room for its headings and footnotes.
_LINES_PER_PAGE = 36

# Rough widths in Computer Modern, chosen to err on the wide side: an estimate that is too large costs a
# smaller font, and one that is too small lets the table run into the margin.
_CHARACTER_WIDTH = 5.3
_NARROW_SAVING = 1.8
_WIDE_EXCESS = 3.2
_POWER_OF_TEN_EXCESS = 14  # "1.0e-06" is typeset with a centred dot and a power of 10, which is longer.
_NARROW_CHARACTER = re.compile(r"[ijlft.,:;!'()\[\] -]")
# The first class is all outside the two ranges of ASCII: the capitals, @, and every other alphabet.
_WIDE_CHARACTER = re.compile(r"[^!-?\[-~ ]|[mw%=+<>&#_]")

# A line may break after a space or a hyphen, and within a word that is longer than this. The size keeps
# ordinary words whole, and stops a name without spaces from setting the width of its column.
_LONGEST_WORD = 17
_UNBREAKABLE_PIECE = re.compile(f"[^ -]{{0,{_LONGEST_WORD}}}[ -]|[^ -]{{1,{_LONGEST_WORD}}}")

# The widths at which to wrap labels, widest first: from about half the page down to a fifth of it.
_LABEL_WIDTHS = range(160, 60, -15)


@dataclass(frozen=True)
class Style:
    """How tightly a table is set.

    Attributes:
        font: the command that selects the size of type; empty for that of the document.
        scale: the width of text in that size, as a share of its width in the document's.
        padding: the space on each side of a column, which LaTeX calls tabcolsep.
        label_width: text in the rows wraps beyond this width.
        heading_width: headings wrap beyond this width; at 0, wherever they can.
    """

    font: str = ""
    scale: float = 1.0
    padding: float = 6.0  # LaTeX's default.
    label_width: float = math.inf
    heading_width: float = math.inf


_NORMAL = Style()
_SMALL = Style(font=r"\small", scale=0.93, padding=4)
_SMALLEST = Style(font=r"\footnotesize", scale=0.85, padding=3, heading_width=0)


def fit_to_page(table: Table) -> tuple[list[Table], Style]:
    """The parts in which to print the table, usually one, and the style for all of them."""
    table, style = _narrowed(table)
    parts = []
    for block in _split_columns(table, style):
        parts += _split_rows(block, style)
    # The footnotes stand once, under the last part.
    without_notes = [replace(part, notes=[]) for part in parts[:-1]]
    return [*without_notes, parts[-1]], style


def _narrowed(table: Table) -> tuple[Table, Style]:
    """The columns to keep and their style, by the first three remedies; the narrowest if none is enough."""
    kept = list(range(len(table.headings)))
    for dropped in [[], *table.optional]:  # The first round drops nothing.
        kept = [k for k in kept if k not in dropped]
        reduced = table.with_columns(kept)
        for style in (_NORMAL, _SMALL, _SMALLEST):
            if _fits(reduced, style):
                return reduced, style
    for label_width in _LABEL_WIDTHS:
        style = replace(_SMALLEST, label_width=label_width)
        if _fits(reduced, style):
            break
    return reduced, style


def _fits(table: Table, style: Style) -> bool:
    """Whether the columns, with the padding on both sides of each, are no wider than the page."""
    width = sum(column_widths(table, style)) + 2 * style.padding * len(table.headings)
    return width <= _PAGE_WIDTH


def _split_columns(table: Table, style: Style) -> list[Table]:
    """Blocks of the table from left to right, each with the labels and as many other columns as fit."""
    labels = list(range(table.label_count))
    blocks = []
    current: list[int] = []
    for columns in _inseparable_columns(table, style):
        # An empty block takes its first columns whether they fit or not, since nothing narrower exists.
        if current and not _fits(table.with_columns(labels + current + columns), style):
            blocks.append(table.with_columns(labels + current))
            current = []
        current += columns
    blocks.append(table.with_columns(labels + current))
    return blocks


def _inseparable_columns(table: Table, style: Style) -> list[list[int]]:
    """The positions of all columns after the labels, in lists that are each to stay within one block.

    A group with a title stays together if it fits beside the labels. Any other column stands alone.
    """
    labels = list(range(table.label_count))
    units = []
    for group in table.groups:
        columns = list(range(max(group.start, table.label_count), group.stop))
        if group.title and _fits(table.with_columns(labels + columns), style):
            units.append(columns)
        else:
            units += [[k] for k in columns]
    return units


def _split_rows(table: Table, style: Style) -> list[Table]:
    """Parts of the table from top to bottom, each with the headings and as many rows as fit on a page."""
    pages = []
    current: list[list[Cell]] = []
    lines_used = 0
    for row in table.rows:
        height = max(len(wrapped_lines(cell, style, style.label_width)) for cell in row)
        if lines_used + height > _LINES_PER_PAGE:
            pages.append(replace(table, rows=current))
            current = []
            lines_used = 0
        current.append(row)
        lines_used += height
    pages.append(replace(table, rows=current))
    return pages


def column_widths(table: Table, style: Style) -> list[float]:
    """The width of each column without its padding: enough for its cells, its name and its group's title."""
    widths = []
    for k, heading in enumerate(table.headings):
        width = _cell_width(heading.name, style, style.heading_width)
        for row in table.rows:
            width = max(width, _cell_width(row[k], style, style.label_width))
        widths.append(width)
    for group in table.groups:
        # LaTeX gives what a title needs beyond the width of its columns to the last of them.
        room = group.width(widths, gap=2 * style.padding)
        needed = _cell_width(group.title, style, title_wrap_width(group, widths, style))
        widths[group.stop - 1] += max(needed - room, 0)
    return widths


def title_wrap_width(group: ColumnGroup, widths: list[float], style: Style) -> float:
    """The width beyond which a group's title wraps. It may always fill its columns, of the given widths."""
    room = group.width(widths, gap=2 * style.padding)
    return max(room, style.heading_width)


def _cell_width(cell: Cell, style: Style, wrap_width: float) -> float:
    """The width of the cell's longest line, if text wraps beyond `wrap_width`. A number never wraps."""
    if isinstance(cell, Number):
        return _line_width(cell, style)
    return max(_line_width(line, style) for line in wrapped_lines(cell, style, wrap_width))


def wrapped_lines(cell: Cell, style: Style, wrap_width: float) -> list[str]:
    """The cell's text as lines that are filled up to `wrap_width`. A single piece may exceed that width."""
    lines = []
    current = ""
    for piece in _UNBREAKABLE_PIECE.findall(one_line(cell)):
        if current and _line_width(current + piece.rstrip(), style) > wrap_width:
            lines.append(current.rstrip())
            current = ""
        current += piece
    lines.append(current.rstrip())
    return lines


def _line_width(line: str, style: Style) -> float:
    """An estimate of the width of one line of text, or of a `Number`."""
    narrow = len(_NARROW_CHARACTER.findall(line))
    wide = len(_WIDE_CHARACTER.findall(line))
    width = _CHARACTER_WIDTH * len(line) - _NARROW_SAVING * narrow + _WIDE_EXCESS * wide
    if isinstance(line, Number) and "e" in line:
        width += _POWER_OF_TEN_EXCESS
    return style.scale * width
