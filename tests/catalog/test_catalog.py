import numpy as np
import pytest

import vqep
from vqep import catalog
from vqep.cli import main


@pytest.mark.parametrize("name", catalog.names())
def test_listed_solutions_are_certified(name):
    problem, starts, solutions = catalog.get(name), catalog.starts(name), catalog.solutions(name)
    assert problem.name == name and problem.source
    assert np.array_equal(problem.x0, starts[0]) and not vqep.certify(problem, starts[0]).holds
    assert solutions and all(vqep.certify(problem, x).holds for x in solutions)


@pytest.mark.parametrize("name", ["adaptive-1", "quasiconvex-4.3"])
def test_random_families_are_seeded_and_sized(name):
    x, y = np.ones(7), np.arange(7.0)
    first, again, other = (catalog.get(name, size=7, seed=seed).value(x, y) for seed in (1, 1, 2))
    assert first == again != other
    assert {start.size for start in catalog.starts(name, size=7, seed=1)} == {7}


@pytest.mark.parametrize("name", ["seml-4.1", "seml-4.2"])
def test_spaces_follow_p_and_n(name):
    problem = catalog.get(name, p=1.5, n=9)
    assert (problem.space.p, problem.n) == (1.5, 9)
    assert {x.size for x in catalog.solutions(name, p=1.5, n=9)} == {9}


def test_the_market_has_the_printed_bifunction():
    x, y = np.random.default_rng(0).uniform(0, 30, (2, 6))
    firms = np.array([[1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])
    A, B = 2 * (1 - firms).T @ firms, 2 * firms.T @ firms
    alpha, beta = np.array([0.04, 0.035, 0.125, 0.0116, 0.05, 0.05]), np.array([2, 1.75, 1, 3.25, 3, 3])
    gamma = np.array([25, 28.5714, 8, 86.2069, 20, 20])

    def cost(x):
        return np.maximum(alpha / 2 * x**2 + beta * x, beta * x + x**2 / gamma / 2).sum()

    expected = ((A + B) @ x + B @ y - 378.4) @ (y - x) + cost(y) - cost(x)
    assert catalog.get("electricity-market").value(x, y)[0] == pytest.approx(expected, rel=1e-12)


def test_the_discontinuous_example_has_both_branches():
    problem = catalog.get("quasiconvex-4.2")
    assert problem.value([1], [0.25])[0] == -0.75
    assert problem.value([1.25], [2])[0] == (4 - 0.5) * 1.25 * 0.75


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("harkar", {}, "Did you mean 'harker'"),
        (["harker"], {}, "Unknown catalog problem"),
        ("adaptive-1", {"sise": 3}, "Did you mean 'size'"),
        ("harker", {"n": 3}, "Known: none"),
        ("adaptive-1", {"size": 2.5}, "size"),
        ("adaptive-1", {"seed": -1}, "seed"),
        ("seml-4.1", {"n": 3}, "n must"),
        ("seml-4.1", {"p": 1}, "p must"),
        ("seml-4.5", {"a": 0}, "a must"),
    ],
)
def test_bad_names_and_arguments_are_refused(name, arguments, words):
    for function in (catalog.get, catalog.starts, catalog.solutions):
        with pytest.raises(vqep.InputError, match=words):
            function(name, **arguments)


def test_the_list_command_names_every_problem_and_method(capsys):
    assert main(["list"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert listed >= {*catalog.names(), *vqep.available_methods()}
