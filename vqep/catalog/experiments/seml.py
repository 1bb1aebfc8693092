"""The two tables of Mohebbi's paper, by the printed method and with restarts."""

from collections.abc import Iterator, Sequence

import numpy as np

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve
from vqep.methods import SEML
from vqep.model.problem import Problem

_SETTINGS = "beta = gamma = 1, delta = 0.001, theta = 0.5, g = norm^2, equal weights; stop at a step of 1e-6"


def tables() -> Iterator[Table]:
    """Examples 4.4 and 4.5."""
    rows = _rows([catalog.get("seml-4.4")], catalog.starts("seml-4.4"), (23, 69, 21, 67, 73, 651, 237))
    yield Table(f"Mohebbi, Example 4.4: {_SETTINGS}", rows)
    triples = 100 * (1 - np.random.default_rng(0).random((100, 3)))
    problems = [catalog.get("seml-4.5", a=a, b=b, c=c) for a, b, c in triples]
    means = [f"mean {mean}" for mean in (78.33, 64.84, 65.13, 34.24, 64.24)]
    rows = _rows(problems, catalog.starts("seml-4.5"), means)
    yield Table(
        "Mohebbi, Example 4.5, with the same settings, over 100 random (a, b, c), or 20 as printed. "
        "A run whose set becomes empty at a solution counts as solved",
        rows,
    )


def _rows(problems: list[Problem], starts: list[Array], published: Sequence[object]) -> Iterator[Row]:
    generator = PowerNorm(problems[0].space, scale=1)
    for start, count in zip(starts, published):
        for label, restart, some in (("as printed", False, problems[:20]), ("with restarts", True, problems)):
            method = SEML(beta=1, gamma=1, delta=1e-3, theta=0.5, e=(1, 1), restart=restart)
            runs = [solve(problem, start, method, generator=generator, stop="paper") for problem in some]
            yield Row(show(start), f"seml, {label}", count, runs)
