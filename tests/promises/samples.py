"""The runs and files that are recorded from each release. They use only what the first release offered."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import vqep

ITERATIONS = 4

GEOMETRIES = {
    "euclidean": (vqep.Euclidean(3), vqep.PowerNorm),
    "l3": (vqep.SequenceLp(3, 3), vqep.PowerNorm),
    "entropy": (vqep.Euclidean(3), vqep.Entropy),
}

PROBLEM_FILES = {
    "inequality": """
        format = 1
        operator = "A@x + q"
        lower = 0
        upper = [4, 4, inf]
        constraints = ["sum(x) <= 3"]
        space = {kind = "lp", p = 3}
        x0 = [1, 1, 1]
        [parameters]
        A = [[2, 1, 0], [-1, 3, 0.5], [0.5, -1, 1.5]]
        q = [-4, -5, 1]
    """,
    "moving": """
        name = "two criteria"
        source = "a moving half-plane, under a polyhedral cone"
        bifunction = ["(x1 - 2)*(y1 - x1) + x2*(y2 - x2)", "y1^2 + y2^2 - x1^2 - x2^2"]
        cone = {generators = [[2, 1], [1, 2]]}
        lower = [-10, 1]
        upper = 10
        constraints = ["y1 + y2 >= x1/2 + 2"]
    """,
    "game": """
        lower = 0
        upper = 10
        [[players]]
        variables = ["x1"]
        cost = "(x1 - 3)^2 + x1*x2"
        constraints = ["x1 + x2 <= 6"]
        [[players]]
        variables = ["x2"]
        cost = "(x2 - 2)^2 + abs(x2 - x1)"
    """,
}


def first_iterates(method, geometry):
    """The start and the next iterates, on a strongly monotone inequality over a box; None if refused."""
    space, generator = GEOMETRIES[geometry]
    operator = vqep.AffineOperator([[2, 1, 0], [-1, 3, 0.5], [0.5, -1, 1.5]], [-2, -3.8, -0.15])
    problem = vqep.Problem(operator, vqep.Box(0.2, 1), space=space)
    try:
        result = vqep.solve(
            problem,
            [1, 0.2, 0.9],
            method,
            generator=generator(space),
            tol=1e-12,
            max_iter=ITERATIONS,
            keep_iterates=True,
        )
    except vqep.InputError:
        return None
    return result.history.iterates.tolist()


@dataclass(frozen=True)
class Failing(vqep.Method):
    def iterates(self, ops, x):
        raise vqep.Breakdown("it has no step")
        yield x


def saved_objects():
    """Results that end in several ways, and a comparison with a grid and a run that raises."""
    line = vqep.define(name="line", objectives=["x1^2", "(x1 - 1)^2"], x0=3)
    bounded = vqep.define(operator="x - 3", n=2, lower=0, constraints=["x1 + x2 <= 2"])
    empty = vqep.define(operator="x", n=2, constraints=["x1 + x2 <= 0", "x1 + x2 >= 1"])
    return {
        "result_solved": vqep.solve(line, method="seml", keep_iterates=True),
        "result_with_multipliers": vqep.solve(bounded),
        "result_with_witness": vqep.solve(line, method="tseng", max_iter=1),
        "result_infeasible": vqep.solve(empty),
        "result_breakdown": vqep.solve(line, method=Failing()),
        "comparison": vqep.compare(line, ["tseng", "seml"], [3, np.nan], grid={"p": [2, 3]}, max_iter=3),
    }


def code_blocks(root):
    """The blocks of Python, TOML and shell commands on each page of the manual in a checkout."""
    pages = {}
    for page in [Path(root, "README.md"), *sorted(Path(root, "docs").glob("*.md"))]:
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
        pages[page.name] = [list(block) for block in blocks if block[0] != "output"]
    return pages
