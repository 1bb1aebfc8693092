"""Problem files, as editors save them and as people get them wrong."""

import time

import numpy as np
import pytest

from spaces.bregman.generators import PowerNorm
from spaces.numerics.errors import InputError
from tests.support.known import PUBLISHED
from vqep import load
from vqep.expressions import limits

CLEAN = """# Ein Spiel für zwei
format = 1
lower = 0
constraints = ["x1 + x2 <= 15"]

[parameters]
lambda = 2.5

[[players]]
variables = ["x1"]
cost = "x1^2 + lambda*x1*x2"

[[players]]
variables = ["x2"]
cost = "x2^2 - 24*x2"
"""
PASTED = (
    CLEAN.replace("x1^2 + lambda*x1*x2", "x₁² + λ×x_1·x₂").replace("- 24*x2", "− 24x2").replace("<=", "≤")
)


@pytest.fixture
def loaded(tmp_path):
    def write_and_load(content):
        path = tmp_path / "duel.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path)

    return write_and_load


VARIANTS = {
    **{name: PASTED.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.replace("lower", "Lower").replace("players", "PLAYERS").replace("cost", "Cost"),
    "numbers as text": 'n = "2"\n' + CLEAN.replace("2.5", '"5/2"'),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_every_spelling_gives_the_same_problem(loaded, content):
    problem = loaded(content)
    assert problem.name == "duel"
    assert problem.bifunction.field(np.array([1.0, 2.0]), problem.space).tolist() == [[7, -20]]
    assert [problem.region.contains(y) for y in ([7, 8], [8, 8], [-1, 0])] == [True, False, False]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (CLEAN.replace("format = 1", "format = 2\nnew_key = 0"), "needs a newer release"),
        (CLEAN.replace("*x1", "×x1").encode("cp1252"), "Line 11 is not UTF-8"),
        (CLEAN.replace('"x2"', "“x2”"), "line 14.*curly quotes"),
        (CLEAN.replace("2.5", "5/2"), "line 7.*go in quotes"),
        (f"```toml\n{CLEAN}```", "Markdown"),
        (CLEAN.replace("lower", "lowr"), "Did you mean 'lower'"),
        (CLEAN + "upper = 1", r"players\[2\].*must come before"),
        ("[parameters]\na = 1\noperator = 'x'", "must come before"),
        (CLEAN.replace("24*x2", "24**"), r"players\[2\].cost, column 12"),
        ("operator = \"__import__('os').getcwd()\"", "no meaning"),
        ("operator = 'exec(x1)'", "Unknown function 'exec'"),
        ("operator = 'x'\nname = [0x" + "f" * 5000 + "]", "must be text"),
    ],
    ids=range(13),
)
def test_a_fault_names_the_file_and_the_cause(loaded, content, words):
    with pytest.raises(InputError, match=f"duel.toml: .*{words}"):
        loaded(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="absent.toml: The file cannot be read"):
        load(tmp_path / "absent.toml")


LARGE = 'n = 10000\noperator = "x"\n'
OVERSIZED = {
    "bytes": "#" * (limits.FILE_BYTES + 1),
    "n": 'n = 1000000000000\noperator = "x"',
    "nodes": 'operator = "x"\nspace = {kind = "L2", interval = [0, 1], n = 1000000000000}',
    "index": 'operator = "x1000000000000"',
    "tower": 'operator = "9^9^9^9"',
    "spelt out": f'operator = "{"½" * 99_000}"',
    "lists": "operator = " + "[" * 10_000,
    "dotted key": "a" + ".a" * 100_000 + " = 1",
    "components": 'n = 10000\nobjectives = "x"',
    "dense rows": LARGE + 'constraints = "y <= sum(y)"',
    "functions": LARGE + 'constraints = "y^2 <= 1"',
    "dense Hessian": LARGE + 'constraints = "sum(y)^2 <= 1"',
    "outer product": 'operator = "x"\nspace = {kind = "L2", interval = [0, 1], n = 10000}\n'
    'parameters = {A = "[[t], [t]].T @ [[t], [t]]"}',
    "facets": f"objectives = {['x1'] * 20}\ncone = {{generators = {[[1] * 20] * 200}}}",
}


@pytest.mark.parametrize("content", OVERSIZED.values(), ids=OVERSIZED)
def test_limits_refuse_quickly(loaded, content):
    start = time.thread_time()
    with pytest.raises(InputError, match="limit|more than|too deeply"):
        loaded(content)
    assert time.thread_time() - start < 2


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value)


def test_known_solutions_of_the_shared_problems_are_stationary(loaded):
    verdicts = []
    for name, (keys, solutions, others) in PUBLISHED.items():
        problem = loaded("\n".join(f"{key} = {as_toml(value)}" for key, value in keys.items()))
        assert len(problem.statement.bifunction) == problem.m
        assert solutions and others
        for point in solutions + others:
            x = np.array(point, dtype=float)
            feasible = problem.feasible_set(x)
            if point in solutions:
                assert feasible.contains(x, 1e-8), name
            if problem.m == 1:
                step = x - problem.bifunction.field(x, problem.space)[0]
                fixed = np.allclose(PowerNorm(problem.space).project(feasible, step), x, rtol=0, atol=1e-10)
                assert fixed == (point in solutions), (name, point)
                verdicts.append(fixed)
    assert set(verdicts) == {True, False}
