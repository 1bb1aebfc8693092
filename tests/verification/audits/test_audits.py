"""Audits of problems whose properties are known."""

import numpy as np
import pytest

import vqep
from vqep.verification.audits.theorems import THEOREMS

INTERVAL = {"lower": -1, "upper": 1}
P, R, N = "proved", "refuted", "not refuted"
MONOTONICITY = ("strongly monotone", "monotone", "pseudomonotone", "quasimonotone")


def audit(problem, **options):
    return vqep.audit(problem, samples=200, **options)


@pytest.mark.parametrize("example", ["seml-4.4", "seml-4.5"])
def test_the_dual_solution_sets_of_the_examples_are_empty(example):
    report = audit(vqep.catalog.get(example))
    assert report["dual"].status == R and report["dual"].reason.startswith("exactly")
    assert "dual solution set is empty" in str(report["dual"])
    assert [report[name].status for name in ("diagonal", "convex", "reflexive")] == [P, P, R]
    assert "seml" not in report.methods + report.possible


@pytest.mark.parametrize(
    ("operator", "statuses", "listed", "unlisted"),
    [
        (["2*x1 + x2", "x2 - x1 + x2^3"], (P, P, P, P), "projected-gradient", "quasiconvex-projection"),
        (["x2", "-x1"], (R, P, P, P), "tseng", "projected-gradient"),
        ("x1/(1 + 9*x1^2)", (R, R, P, P), "extragradient", "tseng"),
        ("x1^2", (R, R, R, P), "linesearch-projection", "extragradient"),
        ("-x1", (R, R, R, R), None, "linesearch-projection"),
    ],
)
def test_each_kind_of_monotonicity_is_told_from_the_next(operator, statuses, listed, unlisted):
    report = audit(vqep.define(operator=operator, **INTERVAL))
    assert tuple(report[name].status for name in MONOTONICITY) == statuses
    assert listed in (report.methods or [None]) and unlisted not in report.methods + report.possible


def test_a_quasimonotone_problem_with_a_dual_solution_has_a_theorem():
    report = audit(vqep.define(operator="(x1 - 1/2)^2", **INTERVAL))
    assert "adaptive-extragradient" in report.methods
    assert "adaptive-mann" not in report.methods + report.possible


def test_a_witness_breaks_the_hypothesis_exactly():
    report = audit(vqep.define(objectives="x1^3", **INTERVAL))
    (y,), (z,) = (report["convex"].witness[name] for name in "yz")
    assert y**3 + z**3 < 2 * ((y + z) / 2) ** 3 and max(abs(y), abs(z)) <= 1
    assert report["quasiconvex"].status == P
    assert audit(vqep.define(objectives="-x1^2", **INTERVAL))["quasiconvex"].status == R


def test_a_breach_that_no_sample_shows_is_found():
    report = audit(vqep.define(operator="x1^3 - x1/10^30", **INTERVAL))
    assert report["monotone"].status == R


def test_a_pole_prevents_a_proof():
    report = audit(vqep.define(operator="-1/(x1 - 1/3)", **INTERVAL))
    assert report["monotone"].status == R


def test_convexity_is_judged_by_the_cone():
    for cone, status in (("orthant", R), ("lorentz", P), ({"generators": [[1, -1], [0, 1]]}, P)):
        assert audit(vqep.define(objectives=["2*x1^2", "-x1^2"], cone=cone))["convex"].status == status
    assert audit(vqep.define(objectives=["2*exp(x1)", "-exp(x1)"], cone="lorentz"))["convex"].status == P


@pytest.mark.parametrize(
    "keys",
    [
        {"operator": "exp(x1) + x1 - 2", **INTERVAL},
        {"objectives": "exp(x1) + x1^2"},
        {"objectives": "x1*log(x1) + x1^2", "lower": 0},
    ],
)
def test_a_dual_solution_without_a_closed_form(keys):
    report = audit(vqep.define(**keys))
    assert report["dual"].status == P and "seml" in report.methods


def test_rounding_refutes_nothing():
    """A positive F is pseudomonotone, however small it gets."""
    fading = vqep.Problem(vqep.Operator(lambda x: np.exp(-x)), vqep.Box([0], [200]))
    assert audit(fading)["pseudomonotone"].status == N
    assert audit(vqep.define(operator="exp(-x1^2)", lower=0))["pseudomonotone"].status == P
    assert audit(vqep.define(operator="10^20 + sinh(x1)", **INTERVAL))["strongly monotone"].status != R


def test_convex_components_do_not_empty_the_dual_set_under_another_cone():
    """G1 - G2 has its least value at 0 and further wells beside it, so 0 is a dual solution."""
    f, K = vqep.define(objectives=["x1^6 + 7*x1^2", "5*x1^4"]).bifunction, vqep.Box(-2, 2)
    report = audit(vqep.Problem(f, K, moving=lambda x: K, cone=vqep.LorentzCone(2)))
    assert f.convex and report["convex"].status == R and report["dual"].status == N


def test_every_listed_method_exists():
    assert "seml" in THEOREMS
    assert set(THEOREMS) <= set(vqep.available_methods())


def test_one_weak_direction_among_many():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    M = basis @ np.diag([-0.01, *range(1, 12)]) @ basis.T
    report = audit(vqep.Problem(vqep.Operator(lambda x: M @ x), vqep.Box(-np.ones(12), 1)))
    step = np.subtract(*report["monotone"].witness.values())
    assert step @ M @ step < 0 and "floating point" in report["monotone"].reason


def test_callables_are_only_sampled():
    square = vqep.Box([-1, -1], 1)
    turn = audit(vqep.Problem(vqep.Operator(lambda x: [x[1] / 3, -x[0] / 3]), square))
    assert str(turn["monotone"]) == "not refuted in 200 samples"
    assert not turn.methods and "tseng" in turn.possible and "<table>" in turn._repr_html_()
    assert audit(vqep.Problem(vqep.Operator(lambda x: -x), square))["dual"].status == R
    faulty = audit(
        vqep.Problem(lambda x, y: y @ y - x @ x + x[0], square, moving=lambda x: vqep.Box(x / 2, 1))
    )
    assert [faulty[name].status for name in ("diagonal", "convex", "reflexive")] == [R, N, R]


def test_an_audit_that_is_cut_short_says_so():
    assert "time limit" in str(audit(vqep.catalog.get("seml-4.4"), time_limit=1e-3))
    with pytest.raises(vqep.Error, match="samples"):
        vqep.audit(vqep.catalog.get("harker"), samples=0)
