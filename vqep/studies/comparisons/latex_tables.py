"""A table as LaTeX source that needs no package but booktabs. `latex_layout` decides its size and parts."""

import re

from vqep.notation.typesetting import latex_text
from vqep.studies.comparisons.cells import LEFT_OUT, RESTARTED, UNCERTIFIED
from vqep.studies.comparisons.latex_layout import (
    Style,
    column_widths,
    fit_to_page,
    title_wrap_width,
    wrapped_lines,
)
from vqep.studies.comparisons.tables import DASH, Cell, Number, Table

_MARK_COMMANDS = {RESTARTED: "*", UNCERTIFIED: r"\dagger", LEFT_OUT: r"\ddagger"}

# Python's exponent, as in "e-06" or "e+12". The groups are a minus sign and the digits after any zeros.
_EXPONENT = re.compile(r"e\+?(-?)0*(\d+)")


def as_latex(table: Table) -> str:
    """One `tabular` that fits an `article` page; or where none can, several, with the labels repeated."""
    parts, style = fit_to_page(table)
    source = "\n\\par\\medskip\n".join(_tabular(part, style) for part in parts)
    if not style.font:
        return source + "\n"
    # The outer braces keep the smaller type and padding from reaching the rest of the document.
    settings = rf"{style.font}\tabcolsep={style.padding:g}pt\relax"
    return "{" + settings + "\n" + source + "\\par}\n"


def _tabular(table: Table, style: Style) -> str:
    """The source of one `tabular`, with its headings, rows and footnotes."""
    alignments = ""
    names = []
    for k, heading in enumerate(table.headings):
        alignment = "r" if table.is_numeric(k) else "l"
        alignments += alignment
        names.append(_text(heading.name, style, style.heading_width, vertical="b", horizontal=alignment))

    lines = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule"]
    lines += _group_titles(table, style)
    lines += [_row(names), r"\midrule"]
    for row in table.rows:
        lines.append(_row([_cell(cell, style) for cell in row]))
    lines.append(r"\bottomrule")
    lines += [_footnote(note, len(table.headings)) for note in table.notes]
    lines.append(r"\end{tabular}")
    return "\n".join(lines)


def _row(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"


def _group_titles(table: Table, style: Style) -> list[str]:
    """The line with the groups' titles and the line with a rule under each; none if no group has a title."""
    widths = column_widths(table, style)
    titles = []
    rules = []
    for group in table.groups:
        wrap_width = title_wrap_width(group, widths, style)
        title = _text(group.title, style, wrap_width, vertical="b", horizontal="c")
        titles.append(rf"\multicolumn{{{group.size}}}{{c}}{{{title}}}")
        if group.title:
            # LaTeX counts columns from 1. "(lr)" trims both ends, so that neighbouring rules do not join.
            rules.append(rf"\cmidrule(lr){{{group.start + 1}-{group.stop}}}")
    if not rules:
        return []
    return [_row(titles), " ".join(rules)]


def _cell(cell: Cell, style: Style) -> str:
    """The source of one cell below the headings."""
    if cell is None:
        return _number(DASH)
    if isinstance(cell, Number):
        return _number(cell)
    return _text(cell, style, style.label_width, vertical="t", horizontal="l")


def _text(text: str, style: Style, wrap_width: float, vertical: str, horizontal: str) -> str:
    """The source of a label or a heading. If it wraps, its lines form a `tabular` of one column.

    Args:
        wrap_width: the width in points beyond which the text wraps.
        vertical: "t" if its top line is level with the neighbouring cells, and "b" if its bottom line is.
        horizontal: "l", "c" or "r", for lines that are flush left, centred or flush right.
    """
    lines = []
    for line in wrapped_lines(text, style, wrap_width):
        escaped = latex_text(line, keep_foreign=True)
        if escaped.startswith("("):
            # In braces, it cannot be taken for the option of a booktabs rule that stands before it.
            escaped = "{(}" + escaped[1:]
        lines.append(escaped)
    if len(lines) == 1:
        return lines[0]
    # The empty group keeps a line from being read as an option of the break before it.
    body = r"\\{}".join(lines)
    column = "@{}" + horizontal + "@{}"  # Without padding, which the outer table has already.
    return rf"\begin{{tabular}}[{vertical}]{{{column}}}{body}\end{{tabular}}"


def _number(cell: str) -> str:
    """The source of a formatted number or a dash, with its footnote marks as a superscript."""
    digits = cell.rstrip("".join(_MARK_COMMANDS))
    marks = cell[len(digits) :]
    if digits == DASH:
        source = "--"
    elif "-" in digits or "e" in digits or "inf" in digits:
        # A minus sign, a power of ten and infinity each need math mode.
        formula = _EXPONENT.sub(r" \\cdot 10^{\1\2}", digits).replace("inf", r"\infty")
        source = f"${formula}$"
    else:
        source = digits
    return source + _superscript(marks)


def _superscript(marks: str) -> str:
    """The source of these footnote marks; empty if there are none."""
    if not marks:
        return ""
    commands = "".join(_MARK_COMMANDS[mark] for mark in marks)
    return f"$^{{{commands}}}$"


def _footnote(note: str, column_count: int) -> str:
    """A row across all columns that holds the note. A mark at its start is raised."""
    if note[0] in _MARK_COMMANDS:
        source = _superscript(note[0]) + latex_text(note[1:])
    else:
        source = latex_text(note)
    return _row([rf"\multicolumn{{{column_count}}}{{l}}{{\footnotesize {source}}}"])
