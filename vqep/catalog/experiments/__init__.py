"""The papers' tables, run again with their settings. Each module's `tables` yields those of one paper."""

from collections.abc import Iterator

from spaces.numerics.errors import unknown_name
from vqep.catalog.experiments import adaptive, expansive, linesearch, quasiconvex, seml
from vqep.catalog.experiments.table import Table

_PAPERS = {
    "seml": seml,
    "adaptive": adaptive,
    "linesearch": linesearch,
    "quasiconvex": quasiconvex,
    "expansive": expansive,
}


def tables(paper: str | None = None) -> Iterator[Table]:
    """Those of one paper, or of all. A paper's method, such as "linesearch-projection", also names it."""
    chosen = [name for name in _PAPERS if paper is None or name in paper.lower().split("-")]
    if not chosen:
        raise unknown_name("paper", paper, _PAPERS)
    for name in chosen:
        yield from _PAPERS[name].tables()
