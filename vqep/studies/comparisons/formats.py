"""Tables as Markdown, CSV, HTML and plain text.

Labels come from the user and may hold any character. Each format therefore escapes what its reader would
take for markup or for a formula.
"""

import csv
import html
import re
from collections.abc import Sequence
from io import StringIO

from vqep.driver import storage
from vqep.studies.comparisons.records import Record
from vqep.studies.comparisons.tables import Cell, Table, one_line

# The signs of code, emphasis, links, columns, struck text and mathematics, and the backslash itself.
_MARKDOWN_SIGNS = re.compile(r"([\\`*_\[\]|~$])")

# A spreadsheet may run a cell that begins with a tab or a line break, or whose first visible sign is
# -, =, + or @, also in its full-width form.
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")

_TEXT_GAP = "  "  # Between the columns of plain text. One space would look like a gap between words.


def write_if_asked(path: storage.PathName | None, text: str) -> str:
    """Write the text to the path if there is one, and return the text."""
    if path is not None:
        storage.write_text(path, text)
    return text


def as_markdown(table: Table) -> str:
    """A table with pipes, and each footnote as a paragraph below it."""
    names = []
    alignments = []
    for k, heading in enumerate(table.headings):
        # Markdown has one line of headings, so each column repeats the title of its group.
        names.append(_markdown_text(f"{heading.group} {heading.name}".strip()))
        if table.is_numeric(k):
            alignments.append("---:")  # The colon sets the column flush right.
        else:
            alignments.append("---")
    rows = [names, alignments]
    for row in table.rows:
        rows.append([_markdown_text(cell) for cell in row])
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    notes = [f"\n{_markdown_text(note)}\n" for note in table.notes]
    return "".join(lines + notes)


def _markdown_text(cell: Cell) -> str:
    """The cell's text, escaped so that Markdown shows it as it is."""
    with_backslashes = _MARKDOWN_SIGNS.sub(r"\\\1", one_line(cell))
    return html.escape(with_backslashes, quote=False)  # Markdown would let HTML tags through.


def as_csv(records: list[Record]) -> str:
    """One line for each record, under a line of column names. All records must have the same columns."""
    if not records:
        return ""
    output = StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow([_csv_value(column) for column in records[0]])
    for record in records:
        writer.writerow([_csv_value(value) for value in record.values()])
    return output.getvalue()


def _csv_value(value: object) -> object:
    """The value, with an apostrophe in front if it is text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA_START.match(value):
        return "'" + value
    return value


def as_text(table: Table, caption: str | None = None, remarks: Sequence[str] = ()) -> str:
    """Aligned columns for a terminal. The caption stands above them, and the remarks after the footnotes."""
    rows = [[one_line(heading.name) for heading in table.headings]]
    for row in table.rows:
        rows.append([one_line(cell) for cell in row])
    widths = [max(map(len, column)) for column in zip(*rows)]

    titles = []
    for group in table.groups:
        room = int(group.width(widths, len(_TEXT_GAP)))
        # A title that is wider than its columns widens the last of them.
        widths[group.stop - 1] += max(len(group.title) - room, 0)
        if group.title:
            titles.append(group.title.center(room, "-"))
        else:
            titles.append(" " * room)

    lines = []
    if caption is not None:
        lines.append(caption)
    lines.append(_TEXT_GAP.join(titles).rstrip())
    numeric = [table.is_numeric(k) for k in range(len(widths))]
    lines += [_aligned_line(texts, widths, numeric) for texts in rows]
    lines += [one_line(note) for note in [*table.notes, *remarks]]
    return "\n".join(lines)


def _aligned_line(texts: list[str], widths: list[int], numeric: list[bool]) -> str:
    """One row padded to the widths of its columns, with numeric columns flush right and the others left."""
    padded = []
    for text, width, is_numeric in zip(texts, widths, numeric):
        if is_numeric:
            padded.append(text.rjust(width))
        else:
            padded.append(text.ljust(width))
    return _TEXT_GAP.join(padded).rstrip()


def as_html(table: Table, caption: str | None = None, remarks: Sequence[str] = ()) -> str:
    """A table for a notebook. The footnotes and then the remarks follow it as paragraphs."""
    rows = [
        [f'<th colspan="{group.size}">{_html_text(group.title)}</th>' for group in table.groups],
        [f"<th>{_html_text(heading.name)}</th>" for heading in table.headings],
    ]
    for row in table.rows:
        rows.append([f"<td>{_html_text(cell)}</td>" for cell in row])
    elements = ["<table>"]
    if caption is not None:
        elements.append(f"<caption>{_html_text(caption)}</caption>")
    elements += [f"<tr>{''.join(cells)}</tr>" for cells in rows]
    elements.append("</table>")
    elements += [f"<p>{_html_text(note)}</p>" for note in [*table.notes, *remarks]]
    return "".join(elements)


def _html_text(cell: Cell) -> str:
    """The cell's text, escaped so that a notebook shows it as it is."""
    # A notebook typesets what stands between two dollars of one element, so each dollar gets its own.
    return html.escape(one_line(cell)).replace("$", "<span>$</span>")
