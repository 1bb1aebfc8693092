"""Published and measured figures, side by side."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from vqep.driver.result import Result, Status

_COLUMNS = ("case", "method", "published", "measured", "residual", "ending")


@dataclass(frozen=True)
class Row:
    """One entry of a table: a run, or several whose counts are summarised.

    `extra` is what the paper's way of counting adds to the number of updates.
    """

    case: str
    method: str
    published: object
    runs: Sequence[Result]
    extra: int = 0

    @property
    def counts(self) -> list[int]:
        """The iterations of each run, as the paper counts them."""
        return [run.iterations + self.extra for run in self.runs]

    def cells(self) -> tuple[str, ...]:
        """The row as text, with the largest residual of its runs."""
        counts, endings = self.counts, Counter(map(_ending, self.runs))
        measured, ending = str(counts[0]), next(iter(endings))
        if len(counts) > 1:
            measured = f"{min(counts)} to {max(counts)}, mean {fmean(counts):.2f}"
            ending = ", ".join(f"{times} {name}" for name, times in endings.most_common())
        residual = max(run.certificate.error for run in self.runs)
        published = "-" if self.published is None else str(self.published)
        return self.case, self.method, published, measured, f"{residual:.1e}", ending


@dataclass(frozen=True)
class Table:
    """Rows of iteration counts under a title. The rows may be computed as they are read, once."""

    title: str
    rows: Iterable[Row]

    def __str__(self) -> str:
        lines = [_COLUMNS, *(row.cells() for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        return "\n".join([self.title, *("  " + "  ".join(map(str.ljust, c, widths)).rstrip() for c in lines)])


def _ending(run: Result) -> str:
    return "uncertified" if run.status is Status.STALLED else str(run.status)
