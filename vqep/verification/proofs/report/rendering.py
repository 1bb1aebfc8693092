"""A written proof, as text, as LaTeX and for a notebook."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import sympy

from vqep.notation.typesetting import latex_text
from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Sign, brief
from vqep.verification.proofs.report.latex_lines import COMMA, latex

_WORDS = {
    "int C": r"\operatorname{int} C",
    "C+": "C^+",
    ">=": r"\ge",
    "<=": r"\le",
    "!=": r"\ne",
    " . ": r" \cdot ",
    " ~ ": r" \approx ",
}
_WIDEST_FORMULA, _MOST_LINES, _WIDEST_MATRIX_ROW = 400, 40, 50


class Step:
    """A sentence with its mathematics between dollars and a {} for each value, and the `lines` below it."""

    def __init__(self, template: str, *values: Any, lines: Iterable[Step] = ()) -> None:
        self.template, self.values, self.lines = template, values, list(lines)
        if (extra := len(self.lines) - _MOST_LINES) > 1:
            self.lines[_MOST_LINES:] = [Step(f"and {extra} more, which the exported script holds")]

    def __add__(self, other: Step) -> Step:
        return Step(
            self.template + other.template, *self.values, *other.values, lines=self.lines + other.lines
        )

    def flattened(self) -> Iterator[Step]:
        """This step and all below it."""
        yield self
        for line in self.lines:
            yield from line.flattened()


@dataclass(frozen=True)
class Matrix:
    """A small matrix, to be shown as one."""

    rows: tuple[tuple[sympy.Expr, ...], ...]


@dataclass(frozen=True)
class Text:
    """The claim, the paragraphs that state the problem, and the numbered steps of the argument."""

    heading: Step
    problem: Sequence[Step]
    steps: Sequence[Step]


def _written(
    value: Any, expression: Callable[[sympy.Expr], str], words: Callable[[str], str], comma: str
) -> str:
    """A vector, a condition or an expression, given how to write expressions and the words between them."""

    def write(item: Any) -> str:
        if isinstance(item, tuple):
            return write(item[0]) if len(item) == 1 else f"({comma.join(map(write, item))})"
        if isinstance(item, Sign):
            return f"{write(item.expression)} {words(item.relation.replace('==', '='))} 0"
        if isinstance(item, AllOf | AnyOf):
            parts = [f"[{write(p)}]" if getattr(p, "parts", ())[1:] else write(p) for p in item.parts]
            return words(" and " if isinstance(item, AllOf) else " or ").join(parts)
        return expression(sympy.S(item))

    return write(value)


def _plain(value: Any) -> str:
    if isinstance(value, Matrix):
        return "[" + ", ".join(f"[{', '.join(map(_plain, row))}]" for row in value.rows) + "]"
    text = (
        value if isinstance(value, str) else _written(value, lambda e: brief(e, _WIDEST_FORMULA), str, ", ")
    )
    return text if len(text) <= 3 * _WIDEST_FORMULA else f"{text[:_WIDEST_FORMULA]} ... {text[-80:]}"


def _tex(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(map(latex_text, re.findall(r"\S{1,50}", value)))
    if not isinstance(value, Matrix):
        return _written(
            value, latex, lambda w: _WORDS.get(w, rf"\text{{{w}}}\allowbreak " if w[1:] else w), COMMA
        )
    if sum(max(len(_plain(e)) + 2 for e in column) for column in zip(*value.rows)) > _WIDEST_MATRIX_ROW:
        return "[" + COMMA.join(f"[{COMMA.join(map(latex, row))}]" for row in value.rows) + "]"
    rows = r" \\ ".join(" & ".join(map(latex, row)) for row in value.rows)
    return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"


def sentence(step: Step) -> str:
    """One step as plain text, without the lines below it."""
    return step.template.replace("$", "").format(*map(_plain, step.values))


def as_text(text: Text) -> str:
    """For a terminal."""

    def block(step: Step, start: str) -> Iterator[str]:
        yield start + sentence(step)
        for line in step.lines:
            yield from block(line, " " * (len(start) + 2))

    lines = [sentence(text.heading), *(line for step in text.problem for line in block(step, "  "))]
    for i, step in enumerate(text.steps, 1):
        lines += block(step, f"  {i}. " if text.steps[1:] else "  ")
    return "\n".join(lines)


def as_html(text: Text) -> str:
    """For a notebook."""

    def block(step: Step) -> str:
        lines = "".join(f"<li>{block(line)}</li>" for line in step.lines)
        return escape(sentence(step)) + (f'<ul style="list-style: none">{lines}</ul>' if lines else "")

    problem = "".join(f"<div>{block(step)}</div>" for step in text.problem)
    steps = "".join(f"<li>{block(step)}</li>" for step in text.steps)
    return f"<p><b>{block(text.heading)}</b></p>{problem}<ol>{steps}</ol>"


def as_latex(text: Text) -> str:
    """For a paper. It is set ragged right, where TeX can break any formula that is too long for a line."""
    pattern = "|".join(map(re.escape, _WORDS))

    def block(step: Step) -> str:
        values = map(_tex, step.values)
        template = re.sub(pattern, lambda match: _WORDS[match[0]], step.template)
        lines = [rf"\item[] {block(line)}" for line in step.lines]
        below = [r"\begin{itemize}", *lines, r"\end{itemize}"] if lines else []
        return "\n".join([re.sub(r"\{\}", lambda _: next(values), template), *below])

    steps = [r"\begin{enumerate}", *(rf"\item {block(step)}" for step in text.steps), r"\end{enumerate}"]
    paragraphs = "\n\n\\medskip\n".join(map(block, [text.heading, *text.problem]))
    return "\n".join([r"\begin{flushleft}", paragraphs, *steps, r"\end{flushleft}", ""])
