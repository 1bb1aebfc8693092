"""A written proof, and how it is set: as text, as LaTeX and for a notebook.

A proof is made of `Step`s. Each is a template with exact values, such as

    Step("$x = {}$ is in $T(x)$.", point)

so that one sentence serves all three forms. Plain text drops the dollars, and LaTeX keeps them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple, TypeAlias

import sympy

from vqep.notation.typesetting import latex_text
from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Formula, Sign, brief
from vqep.verification.proofs.report.latex_lines import COMMA, latex

# The LaTeX for what templates and conditions write in plain characters.
_LATEX_WORDS = {
    "int C": r"\operatorname{int} C",
    "C+": "C^+",
    ">=": r"\ge",
    "<=": r"\le",
    "!=": r"\ne",
    " . ": r" \cdot ",
    " ~ ": r" \approx ",
}
_LATEX_WORD_PATTERN = re.compile("|".join(map(re.escape, _LATEX_WORDS)))

# What is longer than a reader would follow is shortened, and the exported script holds it in full. The limits
# are in characters for one formula and for one value, such as a vector, and in lines below one step.
_LONGEST_FORMULA = 400
_LONGEST_VALUE = 3 * _LONGEST_FORMULA
_MOST_LINES = 40
# So many characters are kept of the end of a value that is shortened.
_KEPT_END = 80
# TeX breaks neither a matrix nor a word, so these limits, in characters, keep them within a line.
_WIDEST_MATRIX_ROW = 50
_LONGEST_WORD = 50
# The space between two columns of a matrix is about as wide as this many characters.
_COLUMN_GAP = 2


@dataclass(frozen=True)
class Matrix:
    """A small matrix, to be shown as one."""

    rows: tuple[tuple[sympy.Expr, ...], ...]


# A value in a step. A tuple is a vector or a list of vectors, and a string is prose.
Shown: TypeAlias = "sympy.Expr | Formula | Matrix | tuple[Shown, ...] | str"


class Step:
    """A sentence, or a part of one. Parts are joined with +.

    Attributes:
        template: the words, with the mathematics between dollars and a {} for each value.
        values: what stands in place of each {}.
        lines: the steps that are listed, indented, below this one.
    """

    def __init__(self, template: str, *values: Shown, lines: Iterable[Step] = ()) -> None:
        self.template = template
        self.values = values
        self.lines = list(lines)
        surplus = len(self.lines) - _MOST_LINES
        # The note takes a line itself, so it never replaces just one.
        if surplus > 1:
            self.lines[_MOST_LINES:] = [Step(f"and {surplus} more, which the exported script holds")]

    def __add__(self, other: Step) -> Step:
        template = self.template + other.template
        return Step(template, *self.values, *other.values, lines=self.lines + other.lines)

    def with_values(self, change: Callable[[Shown], Shown]) -> Step:
        """The step with `change` applied to each of its values and to those below it, in reading order."""
        values = [change(value) for value in self.values]
        lines = [line.with_values(change) for line in self.lines]
        return Step(self.template, *values, lines=lines)


def series(steps: Iterable[Step]) -> Step:
    """The steps in one line, with commas between them."""
    templates = []
    values: list[Shown] = []
    for step in steps:
        templates.append(step.template)
        values.extend(step.values)
    return Step(", ".join(templates), *values)


@dataclass(frozen=True)
class Text:
    """A written proof.

    Attributes:
        heading: the verdict and the claim.
        problem: the paragraphs that state the problem.
        steps: the numbered steps of the argument. The last is the decisive one.
    """

    heading: Step
    problem: Sequence[Step]
    steps: Sequence[Step]


class _Style(NamedTuple):
    """How vectors and conditions are written in one form of output.

    Attributes:
        expression: writes an expression.
        connective: writes a relation such as "<=", or the word " and " or " or ".
        comma: what stands between the entries of a vector.
    """

    expression: Callable[[sympy.Expr], str]
    connective: Callable[[str], str]
    comma: str

    def write(self, value: Shown) -> str:
        """A vector, a condition or an expression. A vector of one entry is written as that entry."""
        if isinstance(value, tuple):
            entries = self.comma.join(map(self.write, value))
            if len(value) == 1:
                return entries
            return f"({entries})"
        if isinstance(value, Sign):
            relation = self.connective(value.relation.replace("==", "="))
            return f"{self.write(value.expression)} {relation} 0"
        if isinstance(value, AllOf):
            return self.connective(" and ").join(map(self._write_part, value.parts))
        if isinstance(value, AnyOf):
            return self.connective(" or ").join(map(self._write_part, value.parts))
        return self.expression(sympy.S(value))

    def _write_part(self, part: Formula) -> str:
        """One part of a compound condition, in square brackets if it has several parts itself."""
        if isinstance(part, AllOf | AnyOf) and len(part.parts) > 1:
            return f"[{self.write(part)}]"
        return self.write(part)


# Plain text.

_PLAIN = _Style(expression=lambda expression: brief(expression, _LONGEST_FORMULA), connective=str, comma=", ")


def _plain_value(value: Shown) -> str:
    """A value as it would be typed. The middle of a very long one is left out."""
    if isinstance(value, Matrix):
        return _nested_lists(value, _plain_value, ", ")
    if isinstance(value, str):
        text = value
    else:
        text = _PLAIN.write(value)
    if len(text) > _LONGEST_VALUE:
        return f"{text[:_LONGEST_FORMULA]} ... {text[-_KEPT_END:]}"
    return text


def _nested_lists(matrix: Matrix, write: Callable[[sympy.Expr], str], comma: str) -> str:
    """The matrix as [[a, b], [c, d]]."""
    rows = [f"[{comma.join(map(write, row))}]" for row in matrix.rows]
    return f"[{comma.join(rows)}]"


def sentence(step: Step) -> str:
    """One step as plain text, without the lines below it."""
    return step.template.replace("$", "").format(*map(_plain_value, step.values))


def _text_lines(step: Step, prefix: str) -> list[str]:
    """The step after the prefix, and the lines below it, which are indented beyond that prefix."""
    lines = [prefix + sentence(step)]
    indent = " " * len(prefix) + "  "
    for line in step.lines:
        lines += _text_lines(line, indent)
    return lines


def as_text(text: Text) -> str:
    """The proof for a terminal. A single step gets no number."""
    lines = [sentence(text.heading)]
    for paragraph in text.problem:
        lines += _text_lines(paragraph, "  ")
    if len(text.steps) == 1:
        lines += _text_lines(text.steps[0], "  ")
    else:
        for number, step in enumerate(text.steps, 1):
            lines += _text_lines(step, f"  {number}. ")
    return "\n".join(lines)


# HTML.


def _html_block(step: Step) -> str:
    """The step, with the lines below it as a list without bullets."""
    html = escape(sentence(step))
    if step.lines:
        html += f'<ul style="list-style: none">{_html_items(step.lines)}</ul>'
    return html


def _html_items(steps: Iterable[Step]) -> str:
    return "".join(f"<li>{_html_block(step)}</li>" for step in steps)


def as_html(text: Text) -> str:
    """The proof for a notebook. Its formulas are those of the plain text."""
    heading = f"<p><b>{_html_block(text.heading)}</b></p>"
    problem = "".join(f"<div>{_html_block(paragraph)}</div>" for paragraph in text.problem)
    return f"{heading}{problem}<ol>{_html_items(text.steps)}</ol>"


# LaTeX.


def _latex_connective(word: str) -> str:
    """A relation, or the word " and " or " or ", after which the line may break."""
    if word in _LATEX_WORDS:
        return _LATEX_WORDS[word]
    if word in ("<", "=", ">"):
        return word
    return rf"\text{{{word}}}\allowbreak "


_LATEX = _Style(expression=latex, connective=_latex_connective, comma=COMMA)


def _latex_value(value: Shown) -> str:
    """A value in LaTeX: prose for use outside dollars, and all else for use between them."""
    if isinstance(value, str):
        # A reason may quote a long formula without spaces, which is cut into pieces.
        words = re.findall(rf"\S{{1,{_LONGEST_WORD}}}", value)
        return " ".join(map(latex_text, words))
    if isinstance(value, Matrix):
        return _latex_matrix(value)
    return _LATEX.write(value)


def _latex_matrix(matrix: Matrix) -> str:
    """A matrix in round brackets, or as nested lists, which can be broken, if it is too wide for that."""
    width = 0
    for column in zip(*matrix.rows):
        width += max(len(_plain_value(entry)) for entry in column) + _COLUMN_GAP
    if width > _WIDEST_MATRIX_ROW:
        return _nested_lists(matrix, latex, COMMA)
    rows = r" \\ ".join(" & ".join(map(latex, row)) for row in matrix.rows)
    return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"


def _latex_block(step: Step) -> str:
    """The step, with the lines below it as a list without bullets."""
    template = _LATEX_WORD_PATTERN.sub(lambda match: _LATEX_WORDS[match[0]], step.template)
    # The template holds LaTeX's braces by now, so `str.format` cannot fill it.
    values = map(_latex_value, step.values)
    lines = [re.sub(r"\{\}", lambda _: next(values), template)]
    if step.lines:
        lines.append(r"\begin{itemize}")
        lines += [rf"\item[] {_latex_block(line)}" for line in step.lines]
        lines.append(r"\end{itemize}")
    return "\n".join(lines)


def as_latex(text: Text) -> str:
    """The proof for a paper. It is set ragged right, where TeX can break any formula that is too long."""
    paragraphs = "\n\n\\medskip\n".join(map(_latex_block, [text.heading, *text.problem]))
    items = [rf"\item {_latex_block(step)}" for step in text.steps]
    lines = [
        r"\begin{flushleft}",
        paragraphs,
        r"\begin{enumerate}",
        *items,
        r"\end{enumerate}",
        r"\end{flushleft}",
    ]
    return "\n".join(lines) + "\n"
