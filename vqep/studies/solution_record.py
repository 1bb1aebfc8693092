"""What `solution_set` and `pareto_front` return."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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


@dataclass(frozen=True, eq=False, repr=False)
class SolutionSet:
    """Certified solutions of a problem.

    Attributes:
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
        count, m = len(points), 0
        with suppress(EmptySetError, EvaluationError):  # An empty K may leave m unknown.
            m = problem.m
        return SolutionSet(
            problem,
            np.reshape(points, (count, problem.n)),
            np.array([certificate.weights for certificate in certificates]).reshape(count, m),
            None if objectives is None else np.reshape([*map(objectives, points)], (count, m)),
            pieces or (),
            pieces is not None,
            message,
            concept,
            tuple(certificate.scope for certificate in certificates),
            gap,
        )

    def __len__(self) -> int:
        return len(self.points)

    def plot(self, space: str = "decision", *, coordinates: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the set in "decision" or "objective" space, and return the axes.

        `coordinates` chooses two or three, counted from 1; by default the first three, or all there are.
        "parallel" draws all objectives side by side, with a line for each point.
        """
        from vqep.plots.solutions import draw_solutions

        return draw_solutions(self, space, coordinates, ax)

    def to_csv(self, path: PathName | None = None) -> str:
        """A row for each point: x, any objectives, the weights and the scope. `path` gets a copy."""
        blocks = {"x": self.points} | ({} if self.front is None else {"G": self.front}) | {"c": self.weights}
        lines = [
            [*(f"{name}{k + 1}" for name, rows in blocks.items() for k in range(rows.shape[1])), "scope"]
        ]
        lines += [
            [*map(repr, row), scope]
            for row, scope in zip(np.hstack([*blocks.values()]).tolist(), self.scopes)
        ]
        text = "".join(",".join(line) + "\n" for line in lines)
        if path is not None:
            write_text(path, text)
        return text

    def _facts(self) -> dict[str, str]:
        facts = {f"piece {k}": repr(piece) for k, piece in enumerate(self.pieces[:10], 1)}
        facts |= {"...": f"{len(self.pieces) - 10} more pieces"} if len(self.pieces) > 10 else {}
        if len(self) <= 6:
            return facts or {f"point {k}": show(x) for k, x in enumerate(self.points, 1)}
        ranges = {"x": self.points} | ({} if self.front is None else {"front": self.front})
        rounded = {name: np.round(rows, 9) for name, rows in ranges.items()}
        return facts | {name: f"within {show(v.min(0))} and {show(v.max(0))}" for name, v in rounded.items()}

    def __repr__(self) -> str:
        return "\n".join([self.message, *(f"  {label:<10}{text}" for label, text in self._facts().items())])

    def _repr_html_(self) -> str:
        return html_table(self.message, self._facts())


def counted(count: int, noun: str) -> str:
    """The number with its noun, in the plural if need be."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
