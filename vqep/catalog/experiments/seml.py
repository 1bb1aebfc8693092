"""The two tables of Mohebbi's paper, by the printed method and with restarts.

"As printed" is the method SEML just as the paper states it; the restarts are ours. In its steps, beta weighs
f against the Bregman distance of a convex function g, the generator, and the vector e carries that distance
into the space of the values of f. theta shrinks the step of the line search, and delta sets the decrease
which that search asks for. The class `SEML` has the recurrence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array
from spaces.numerics.callables import show
from spaces.numerics.sampler import Sampler
from vqep import catalog
from vqep.catalog.experiments.table import Row, Table
from vqep.driver.solving import solve
from vqep.methods import SEML
from vqep.model.problem import Problem

# The parameters of both of the paper's examples.
_AS_PRINTED = SEML(beta=1, gamma=1, delta=1e-3, theta=0.5, e=(1, 1), restart=False)
_WITH_RESTARTS = replace(_AS_PRINTED, restart=True)
_SETTINGS = "beta = gamma = 1, delta = 0.001, theta = 0.5, g = norm^2, equal weights; stop at a step of 1e-6"

# The published iterations from each start, in the order of `catalog.starts`.
_EXAMPLE_4_4_COUNTS = (23, 69, 21, 67, 73, 651, 237)
_EXAMPLE_4_5_MEANS = (78.33, 64.84, 65.13, 34.24, 64.24)

# The paper's means are over this many instances of Example 4.5, with a, b and c random up to this bound.
_PAPERS_INSTANCE_COUNT = 100
_PAPERS_LARGEST_PARAMETER = 100

# The printed method runs on only the first few of them, which trades the precision of its mean for time.
_INSTANCES_AS_PRINTED = 20


def tables() -> Iterator[Table]:
    """Yield the tables of Examples 4.4 and 4.5."""
    yield Table(
        f"Mohebbi, Example 4.4: {_SETTINGS}",
        _rows([catalog.get("seml-4.4")], catalog.starts("seml-4.4"), _EXAMPLE_4_4_COUNTS),
    )
    means = [f"mean {mean}" for mean in _EXAMPLE_4_5_MEANS]
    yield Table(
        f"Mohebbi, Example 4.5, with the same settings, over {_PAPERS_INSTANCE_COUNT} random (a, b, c), "
        f"or {_INSTANCES_AS_PRINTED} as printed. "
        "A run whose set becomes empty at a solution counts as solved",
        _rows(_random_instances(), catalog.starts("seml-4.5"), means),
    )


def _random_instances() -> list[Problem]:
    """Example 4.5 with our own draws of a, b and c."""
    # A draw lies in [0, 1), so 1 minus it is never 0, which the parameters must not be.
    shares = 1 - Sampler().random((_PAPERS_INSTANCE_COUNT, 3))
    triples = _PAPERS_LARGEST_PARAMETER * shares
    return [catalog.get("seml-4.5", a=a, b=b, c=c) for a, b, c in triples]


def _rows(problems: list[Problem], starts: list[Array], published: Sequence[int | str]) -> Iterator[Row]:
    """Two rows for each start and its published figure: the printed method, and the method with restarts.

    `problems` are the instances of one example, all in the same space, and a row sums up the runs on them.
    `published` has the paper's count, or its mean as text, for each of the `starts`.
    """
    # The paper's generator is norm^2, where the default is half of it.
    generator = PowerNorm(problems[0].space, scale=1)
    variants = [
        ("seml, as printed", _AS_PRINTED, problems[:_INSTANCES_AS_PRINTED]),
        ("seml, with restarts", _WITH_RESTARTS, problems),
    ]
    for start, figure in zip(starts, published):
        for label, method, instances in variants:
            runs = [solve(problem, start, method, generator=generator, stop="paper") for problem in instances]
            yield Row(show(start), label, figure, runs)
