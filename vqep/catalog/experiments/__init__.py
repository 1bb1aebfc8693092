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
    """Yield the tables of one paper, or of all if none is named.

    A paper's method also names it, if the paper's name is one of its words, as in "linesearch-projection".
    """
    chosen = list(_PAPERS)
    if paper is not None:
        words = paper.lower().split("-")
        chosen = [name for name in _PAPERS if name in words]
    if not chosen:
        raise unknown_name("paper", paper, _PAPERS)
    for name in chosen:
        yield from _PAPERS[name].tables()
