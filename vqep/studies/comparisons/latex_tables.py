"""A table in LaTeX, made to fit the text block of an `article` with no package but booktabs."""

import re
from dataclasses import dataclass, replace

from vqep.notation.typesetting import latex_text
from vqep.studies.comparisons.tables import Cell, Number, Table, one_line

_PAGE = 0.96 * 345  # In points: the text width of article, less what 12 pt adds to letters but not to it.
_LINES = 36  # To a tabular, which cannot break across pages.
_SIGNS = {"*": "*", "†": r"\dagger", "‡": r"\ddagger"}


@dataclass(frozen=True)
class _Style:
    """A font and its scale, the space beside a column, and the widths past which labels and headings wrap."""

    font: str = ""
    scale: float = 1.0
    padding: float = 6.0
    label: float = float("inf")
    heading: float = float("inf")


_SMALLEST = _Style(r"\footnotesize", 0.85, 3, heading=0)
_STYLES = (_Style(), _Style(r"\small", 0.93, 4), _SMALLEST)


def _fitted(table: Table) -> tuple[Table, _Style]:
    """The largest style that fits; else the table without its optional columns, then with wrapped labels."""
    whole, kept = table, list(range(len(table.headings)))
    for dropped in ([], *whole.optional):
        table = whole.columns(kept := [k for k in kept if k not in dropped])
        for style in _STYLES:
            if _width(table, style) <= _PAGE:
                return table, style
    wrapped = [replace(_SMALLEST, label=width) for width in range(160, 60, -15)]
    return table, next((style for style in wrapped if _width(table, style) <= _PAGE), wrapped[-1])


def typeset(table: Table) -> str:
    """One `tabular`; or where none can fit, several, with the labels repeated."""
    table, style = _fitted(table)
    parts = [page for block in _blocks(table, style) for page in _pages(block, style)]
    parts = [*(replace(part, notes=[]) for part in parts[:-1]), parts[-1]]
    text = "\n\\par\\medskip\n".join(_tabular(part, style) for part in parts)
    if not style.font:
        return text + "\n"
    return f"{{{style.font}\\tabcolsep={style.padding:g}pt\\relax\n{text}\\par}}\n"


def _length(cell: Cell, style: _Style) -> float:
    """About the width in Computer Modern, from above."""
    text = one_line(cell)
    narrow, wide = (
        len(re.findall(r"[ijlft.,:;!'()\[\] -]", text)),
        len(re.findall(r"[^!-?\[-~ ]|[mw%=+<>&#_]", text)),
    )
    power = 14 * (isinstance(cell, Number) and "e" in text)
    return style.scale * (5.3 * len(text) - 1.8 * narrow + 3.2 * wide + power)


def _wrapped(cell: Cell, style: _Style, width: float) -> list[str]:
    """The lines of the text, broken after spaces and hyphens, and within a very long word."""
    lines = [""]
    for word in re.findall(r"[^ -]{0,17}[ -]|[^ -]{1,17}", one_line(cell)):
        lines += [""] * (bool(lines[-1]) and _length(lines[-1] + word.rstrip(), style) > width)
        lines[-1] += word
    return [line.rstrip() for line in lines]


def _widths(table: Table, style: _Style) -> list[float]:
    """Of each column, with room for the heading of its group."""

    def longest(cell: Cell, width: float) -> float:
        return (
            _length(cell, style)
            if isinstance(cell, Number)
            else max(_length(line, style) for line in _wrapped(cell, style, width))
        )

    widths, end = (
        [
            max(longest(name, style.heading), *(longest(row[k], style.label) for row in table.rows), 0)
            for k, (_, name) in enumerate(table.headings)
        ],
        0,
    )
    for group, count in table.groups:
        end += count
        room = sum(widths[end - count : end]) + 2 * style.padding * (count - 1)
        widths[end - 1] += max(longest(group, max(room, style.heading)) - room, 0)
    return widths


def _width(table: Table, style: _Style) -> float:
    return sum(_widths(table, style)) + 2 * style.padding * len(table.headings)


def _blocks(table: Table, style: _Style) -> list[Table]:
    """Whole groups of columns, as many as fit beside the labels."""
    blocks, end = [list(range(table.labels))], 0
    for group, count in table.groups:
        own, end = list(range(max(end, table.labels), end + count)), end + count
        fits = group and _width(table.columns([*range(table.labels), *own]), style) <= _PAGE
        for columns in [own] if fits else [[k] for k in own]:
            if blocks[-1][table.labels :] and _width(table.columns(blocks[-1] + columns), style) > _PAGE:
                blocks.append(list(range(table.labels)))
            blocks[-1] += columns
    return [table.columns(block) for block in blocks]


def _pages(table: Table, style: _Style) -> list[Table]:
    pages, used = [list[list[Cell]]()], 0
    for row in table.rows:
        height = max(len(_wrapped(cell, style, style.label)) for cell in row)
        if (used := used + height) > _LINES:
            pages, used = [*pages, []], height
        pages[-1].append(row)
    return [replace(table, rows=rows) for rows in pages]


def _tabular(table: Table, style: _Style) -> str:
    def text(cell: Cell, width: float, layout: str) -> str:
        if isinstance(cell, Number) or cell is None:
            return _number(cell or "-")
        lines = [
            re.sub(r"^\(", "{(}", latex_text(line, keep_foreign=True))
            for line in _wrapped(cell, style, width)
        ]
        # The empty group keeps a line from being read as an option of the break before it.
        return (
            lines[0]
            if len(lines) == 1
            else rf"\begin{{tabular}}[{layout[0]}]{{@{{}}{layout[1]}@{{}}}}"
            + r"\\{}".join(lines)
            + r"\end{tabular}"
        )

    sides, widths = ["lr"[right] for right in table.numeric], _widths(table, style)
    lines = [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule"]
    spans, rules, end = [], [], 0
    for group, count in table.groups:
        room = sum(widths[end : end + count]) + 2 * style.padding * (count - 1)
        spans.append(rf"\multicolumn{{{count}}}{{c}}{{{text(group, max(room, style.heading), 'bc')}}}")
        rules += [rf"\cmidrule(lr){{{end + 1}-{end + count}}}"] * bool(group)
        end += count
    lines += [" & ".join(spans) + r" \\", " ".join(rules)] if rules else []
    names = (text(name, style.heading, "b" + side) for (_, name), side in zip(table.headings, sides))
    lines += [" & ".join(names) + r" \\", r"\midrule"]
    lines += [" & ".join(text(cell, style.label, "tl") for cell in row) + r" \\" for row in table.rows]
    lines.append(r"\bottomrule")
    for note in table.notes:
        words = rf"$^{{{_SIGNS[note[0]]}}}${latex_text(note[1:])}" if note[0] in _SIGNS else latex_text(note)
        lines.append(rf"\multicolumn{{{len(sides)}}}{{l}}{{\footnotesize {words}}} \\")
    return "\n".join([*lines, r"\end{tabular}"])


def _number(cell: str) -> str:
    plain = cell.rstrip("".join(_SIGNS))
    marks = "".join(_SIGNS[sign] for sign in cell[len(plain) :])
    power = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", plain).replace("inf", r"\infty")
    number = "--" if plain == "-" else f"${power}$" if re.search("[-ef]", plain) else plain
    return number + (f"$^{{{marks}}}$" if marks else "")
