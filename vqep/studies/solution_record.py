"""What `solution_set` and `pareto_front` return."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.errors import EmptySetError, EvaluationError
from vqep.driver.storage import PathName, write_text
from vqep.model.concepts import Concept
from vqep.model.objectives import Objectives
from vqep.model.problem import Problem, html_table
from vqep.studies.exact.pieces import Piece
from vqep.verification.certificate import Certificate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A summary should fit on a screen.
_MOST_SHOWN_PIECES = 10
_MOST_SHOWN_POINTS = 6
_SHOWN_DECIMALS = 9  # So that an end of a range that is zero but for rounding shows as 0.


@dataclass(frozen=True, eq=False, repr=False)
class SolutionSet:
    """Certified solutions of a problem.

    Attributes:
        problem: the problem that they solve.
        points: distinct certified solutions, one a row, sorted; a Pareto front is sorted by its values.
        weights: for each point, a c in the base of C+ that supports it.
        front: for a multiobjective problem, the objectives at each point; else None. If only
            f = G(y) - G(x) is stated, G is taken to be zero at the start.
        pieces: if `complete`, the exact convex pieces, each with `vertices`, `rays` and `dimension`.
        complete: whether `pieces` is proved to be the whole solution set. If not, `points` is a sample.
        message: which of the two it is, and why.
        concept: the kind of solution that each point is.
        scopes: for each point, its certificate's scope: "global" or "local".
        gap: for the Pareto front of convex objectives, a t such that every attainable value lies in
            conv(front) + C - t e; else None.
    """

    problem: Problem
    points: Array
    weights: Array
    front: Array | None
    pieces: tuple[Piece, ...]
    complete: bool
    message: str
    concept: Concept = Concept.WEAK
    scopes: tuple[str, ...] = ()
    gap: float | None = None

    @staticmethod
    def of(
        problem: Problem,
        points: Sequence[Array],
        certificates: Sequence[Certificate],
        objectives: Objectives | None,
        concept: Concept,
        message: str,
        *,
        pieces: tuple[Piece, ...] | None = None,
        gap: float | None = None,
    ) -> SolutionSet:
        """The set of these points, each with its certificate. With `pieces` it is complete."""
        count = len(points)
        m = 0
        with suppress(EmptySetError, EvaluationError):  # An empty K may leave m unknown.
            m = problem.m
        front = None
        if objectives is not None:
            front = np.reshape([objectives(x) for x in points], (count, m))
        complete = pieces is not None
        if pieces is None:
            pieces = ()
        return SolutionSet(
            problem,
            np.reshape(points, (count, problem.n)),
            np.array([certificate.weights for certificate in certificates]).reshape(count, m),
            front,
            pieces,
            complete,
            message,
            concept,
            tuple(certificate.scope for certificate in certificates),
            gap,
        )

    def __len__(self) -> int:
        return len(self.points)

    def plot(
        self, space: str = "decision", *, coordinates: Sequence[int] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the set in "decision" or "objective" space, and return the axes.

        `coordinates` chooses two or three, counted from 1; by default the first three, or all there are.
        "parallel" draws all objectives side by side, with a line for each point.
        """
        from vqep.plots.solutions import draw_solutions

        return draw_solutions(self, space, coordinates, ax)

    def to_csv(self, path: PathName | None = None) -> str:
        """A row for each point: x, any objectives, the weights and the scope. `path` gets a copy."""
        tables = {"x": self.points}
        if self.front is not None:
            tables["G"] = self.front
        tables["c"] = self.weights
        header = []
        for letter, table in tables.items():
            header += [f"{letter}{k + 1}" for k in range(table.shape[1])]
        lines = [[*header, "scope"]]
        rows = np.hstack(list(tables.values())).tolist()
        for row, scope in zip(rows, self.scopes):
            # `repr` gives the digits that read back as the same float.
            numbers = [repr(number) for number in row]
            lines.append([*numbers, scope])
        text = "".join(",".join(line) + "\n" for line in lines)
        if path is not None:
            write_text(path, text)
        return text

    def _facts(self) -> dict[str, str]:
        """The labelled lines of the summary: any pieces, and the ranges of many points or else the points."""
        facts = {}
        for k, piece in enumerate(self.pieces[:_MOST_SHOWN_PIECES], 1):
            facts[f"piece {k}"] = repr(piece)
        if len(self.pieces) > _MOST_SHOWN_PIECES:
            facts["..."] = f"{len(self.pieces) - _MOST_SHOWN_PIECES} more pieces"
        if len(self) > _MOST_SHOWN_POINTS:
            facts["x"] = _range_of(self.points)
            if self.front is not None:
                facts["front"] = _range_of(self.front)
        elif not self.pieces:
            for k, x in enumerate(self.points, 1):
                facts[f"point {k}"] = show(x)
        return facts

    def __repr__(self) -> str:
        lines = [f"  {label:<10}{text}" for label, text in self._facts().items()]
        return "\n".join([self.message, *lines])

    def _repr_html_(self) -> str:
        return html_table(self.message, self._facts())


def _range_of(rows: Array) -> str:
    """The corners of the box around the rows, as text."""
    rounded = np.round(rows, _SHOWN_DECIMALS)
    return f"within {show(rounded.min(axis=0))} and {show(rounded.max(axis=0))}"


def counted(count: int, noun: str) -> str:
    """The number with its noun, in the plural if need be."""
    if count == 1:
        return f"{count} {noun}"
    return f"{count} {noun}s"
