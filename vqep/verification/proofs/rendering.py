"""An argument as text, as LaTeX and for a notebook."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape
from typing import Any

import sympy

from .checker.claim import Claim, Step
from .checker.logic import Sign, abridged, brief

_WORDS = {
    "-int C": r"-\operatorname{int} C",
    "int C+": r"\operatorname{int} C^+",
    "C+": "C^+",
    "c*": "c^*",
    ">=": r"\ge",
    "<=": r"\le",
    "==": "=",
    "!=": r"\ne",
    " . ": r" \cdot ",
    "sum_j lambda_j": r"\sum_j \lambda_j",
}
_SPECIAL = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$"}


def heading_of(verdict: str, claim: Claim, box: Sequence[tuple[sympy.Expr, sympy.Expr]] | None) -> Step:
    """The sentence that says what is shown: the point, the concept, the cone and the parameters."""
    solution = f"{'an' if claim.concept == 'efficient' else 'a'} {claim.concept} solution"
    values: list[Any] = [claim.location]
    text = f"$x = {{}}$ is {'not ' * (verdict == 'refuted')}{solution}"
    if box:
        radius = max(high - low for low, high in box) / 2
        digits = max(len(str(abs(int(low)))) for low, _ in box) + 22
        values = [sympy.Float(2 * radius, 2), tuple(sympy.Float((a + b) / 2, digits) for a, b in box)]
        text = f"{solution} lies within ${{}}$, in each coordinate, of ${{}}$"
    if claim.order.kind != "polyhedral":
        text += f" under the {'Lorentz' if claim.order.kind == 'lorentz' else 'semidefinite'} cone"
    elif not claim.order.is_orthant:
        text += " under the cone with the generators ${}$"
        values.append(claim.order.generators)
    if claim.assumptions and verdict != "refuted":
        text += " whenever " + ", ".join(["${}$"] * len(claim.assumptions))
        values += claim.assumptions
    if claim.parameters:
        text += ", with " + ", ".join(["${} = {}$"] * len(claim.parameters))
        values += [item for pair in claim.parameters.items() for item in pair]
    return Step(f"{verdict.capitalize()}: {text}.", *values)


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        return _plain(value[0]) if len(value) == 1 else f"({', '.join(map(_plain, value))})"
    return value if isinstance(value, str) else re.sub(r"[\\{}]", "", brief(value))


def _tex(value: Any) -> str:
    if isinstance(value, tuple):
        return _tex(value[0]) if len(value) == 1 else "(" + r",\allowbreak ".join(map(_tex, value)) + ")"
    if isinstance(value, Sign):
        return f"{_tex(value.expression)} {_WORDS.get(value.relation, value.relation)} 0"
    if isinstance(value, str):
        return re.sub(r"[\\^~<>|#$%&_{}]", lambda match: _SPECIAL.get(match[0], "\\" + match[0]), value)
    return sympy.latex(abridged(value))


def sentence(step: Step) -> str:
    """One step as plain text."""
    return step.template.replace("$", "").format(*map(_plain, step.values))


def _latex(step: Step) -> str:
    values = map(_tex, step.values)
    pattern = "|".join(map(re.escape, [*_WORDS, "{}"]))
    return re.sub(pattern, lambda match: _WORDS.get(match[0]) or next(values), step.template)


def as_text(heading: Step, steps: Sequence[Step]) -> str:
    """The heading, and the steps numbered below it."""
    labels = [f"{i}. " if len(steps) > 1 else "" for i in range(1, len(steps) + 1)]
    return "\n".join([sentence(heading), *[f"  {i}{sentence(step)}" for i, step in zip(labels, steps)]])


def as_html(heading: Step, steps: Sequence[Step]) -> str:
    """The same for a notebook."""
    items = "".join(f"<li>{escape(sentence(step))}</li>" for step in steps)
    return f"<p><b>{escape(sentence(heading))}</b></p><ol>{items}</ol>"


def as_latex(heading: Step, steps: Sequence[Step]) -> str:
    """The same for a paper."""
    items = [rf"  \item {_latex(step)}" for step in steps]
    return "\n".join([_latex(heading), r"\begin{enumerate}", *items, r"\end{enumerate}", ""])
