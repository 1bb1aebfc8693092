"""Published and measured figures, side by side."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from vqep.driver.result import Result, Status

_COLUMNS = ("case", "method", "published", "measured", "residual", "ending")


@dataclass(frozen=True)
class Row:
    """One entry of a paper's table: a run, or several whose counts are summarised.

    Attributes:
        case: what sets the row apart, such as its start or the value of a parameter.
        method: the name of the method.
        published: the paper's count, or its summary of several as text; None if it prints none.
        runs: our runs, of which there is at least one.
        count_offset: what the paper's way of counting adds to the number of updates.
    """

    case: str
    method: str
    published: int | str | None
    runs: Sequence[Result]
    count_offset: int = 0

    @property
    def counts(self) -> list[int]:
        """The iterations of each run, as the paper counts them."""
        return [run.iterations + self.count_offset for run in self.runs]

    def cells(self) -> tuple[str, ...]:
        """The text under each column. Of several runs, the residual shown is the largest."""
        published = "-" if self.published is None else str(self.published)
        counts = self.counts
        if len(self.runs) == 1:
            measured = str(counts[0])
            ending = _ending(self.runs[0])
        else:
            measured = f"{min(counts)} to {max(counts)}, mean {fmean(counts):.2f}"
            endings = Counter(_ending(run) for run in self.runs)
            ending = ", ".join(f"{times} {name}" for name, times in endings.most_common())
        residual = max(run.certificate.error for run in self.runs)
        return self.case, self.method, published, measured, f"{residual:.1e}", ending


@dataclass(frozen=True)
class Table:
    """Iteration counts under a title.

    Attributes:
        title: the paper's table or example, and the settings of its runs.
        rows: usually a generator, which makes the runs as it is read. It can then be read only once.
    """

    title: str
    rows: Iterable[Row]

    def __str__(self) -> str:
        rows = [_COLUMNS, *(row.cells() for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = [self.title]
        for cells in rows:
            padded = [cell.ljust(width) for cell, width in zip(cells, widths)]
            lines.append("  " + "  ".join(padded).rstrip())
        return "\n".join(lines)


def _ending(run: Result) -> str:
    """How the run ended, in a word or two."""
    # A run that its stopping rule ends at an uncertified point has the status "stalled".
    if run.status is Status.STALLED:
        return "uncertified"
    return str(run.status)
