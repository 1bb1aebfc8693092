"""SEML with its default options, on the paper's examples and under every kind of cone."""

import numpy as np
import pytest

import vqep
from vqep import catalog


def assert_certified(problem, starts, **options):
    assert len(starts) > 0
    for start in starts:
        result = vqep.solve(problem, start, "seml", max_iter=400, **options)
        assert result.solved, (start, result.message)


@pytest.mark.parametrize("name", ["seml-4.3", "seml-4.4", "seml-4.5"])
def test_the_small_examples_from_every_start(name):
    assert_certified(catalog.get(name), catalog.starts(name))
    assert_certified(catalog.get(name), catalog.starts(name)[:1], scalarization="gerstewitz")


def test_example_4_5_over_random_parameters():
    random = np.random.default_rng(0)
    for a, b, c in [*random.uniform(0, 100, (10, 3)), *10 ** random.uniform(-4, 2, (3, 3))]:
        assert_certified(catalog.get("seml-4.5", a=a, b=b, c=c), catalog.starts("seml-4.5"))


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_example_4_1_in_sequence_spaces(p):
    assert_certified(catalog.get("seml-4.1", p=p, n=50), catalog.starts("seml-4.1", p=p, n=50))


def test_example_4_2_in_l2():
    problem = catalog.get("seml-4.2", n=200)
    result = vqep.solve(problem, method="seml")
    assert result.solved
    assert problem.space.norm(result.x - np.sin(np.pi * problem.space.nodes)) <= 1e-5


@pytest.mark.parametrize("choice", ["linear", "gerstewitz"])
@pytest.mark.parametrize(
    "cone",
    [
        vqep.PolyhedralCone([[2, 1, 0], [0, 2, 1], [1, 0, 2], [1, 1, -0.5]]),
        vqep.LorentzCone(3),
        vqep.PSDCone(2),
    ],
    ids=["polyhedral", "lorentz", "psd"],
)
def test_other_cones_without_a_dual_solution(cone, choice):
    random, n = np.random.default_rng(1), 5
    parts = [
        vqep.QuadraticBifunction(e * np.eye(n) + random.normal(size=(n, n)) / 10, e * np.eye(n) / 4, q)
        for e, q in zip(cone.e, random.normal(size=(3, n)))
    ]
    problem = vqep.Problem(
        parts, vqep.Box(-5, 5), moving=lambda x: vqep.Halfspace(np.ones(n), 1 + x.sum() / 2), cone=cone
    )
    assert_certified(problem, [np.full(n, 4.0)], scalarization=choice)


def test_the_gerstewitz_step_improves_every_criterion():
    problem, x = vqep.define(objectives=["(x1 - 1)^2 + x2^2", "20*((x1 + 1)^2 + x2^2)"]), [1.0, 0.5]
    for choice, improves in (("gerstewitz", True), ("linear", False)):
        states = []
        vqep.solve(problem, x, "seml", scalarization=choice, max_iter=1, callback=states.append)
        assert (problem.value(x, states[0].trials["z"]) < 0).all() == improves


def test_restarts_damp_players_who_all_claim_the_spare_capacity():
    total = " + ".join(f"x{i}" for i in range(1, 7))
    players = [
        {"variables": [f"x{i}"], "cost": f"x{i}*({total} - {20 + i})", "constraints": [f"{total} <= 8"]}
        for i in range(1, 7)
    ]
    assert_certified(vqep.define(players=players, lower=0, upper=10), [np.zeros(6)])
