"""The solution concepts and the gap function, against sets derived by hand."""

from dataclasses import replace

import numpy as np
import pytest
from sympy import S

import vqep
from vqep.cli import main
from vqep.verification.proofs.checker.decision import check_decision
from vqep.verification.proofs.checker.improper import check_mixture, check_tangent
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.claims import claim_of

SQUARE = {"objectives": ["x1", "x2"], "lower": 0, "upper": 1}
WELLS = {"objectives": ["x1^2", "1e6*(x1 - 1)^2"]}
CONCAVE = {"objectives": ["x1", "1 - x1^2"], "lower": 0, "upper": 1}
# (1 + t, 1 - t, ...) supports t/2 along the first axis, so the weights reach the rim of C+ at x1 = 1/2.
ROUND = {"objectives": ["x1^2 + x2^2", "-x1", "-x2"], "cone": "lorentz"}


@pytest.mark.parametrize(
    ("keys", "x", "proper"),
    [
        (SQUARE, [0, 0], True),
        (SQUARE, [0, 0.5], False),
        (WELLS, 0.5, True),
        (WELLS, 0.01, True),
        (WELLS, 0, False),
        (WELLS, 1, False),
        (CONCAVE, 0.5, False),
        (CONCAVE, 0, True),  # Only the weights with c1 >= c2 support it.
        (CONCAVE, 1, True),
        (ROUND, [0.3, 0.3], True),
        (ROUND, [0.3, 0.4], False),
    ],
)
def test_a_proper_solution_has_a_supporting_weight_inside_the_dual_cone(keys, x, proper):
    problem = vqep.define(**keys)
    certificate = vqep.certify(problem, x, concept="proper")
    assert vqep.certify(problem, x).holds and certificate.holds == proper
    if proper:
        others = problem.region.clip(np.random.default_rng(0).normal(size=(200, problem.n)))
        assert problem.cone.dual().contains_interior(certificate.weights)
        assert min(certificate.weights @ problem.value(x, y) for y in others) > -1e-9


@pytest.mark.parametrize(
    ("keys", "x", "holding"),
    [
        ({"operator": [["x1"], ["x1 - 1"]]}, 0.5, ["weak", "weak-dual"]),
        ({"operator": [["x1"], ["x1 - 1"]]}, 2, []),
        ({"operator": [["-x1"], ["-2*x1"]], "lower": -1, "upper": 1}, 1, ["weak"]),
        ({"operator": [["-x1"], ["-1"]], "lower": -1, "upper": 1}, 1, ["weak", "weak-dual"]),
        ({"operator": "x1^3", "lower": -1, "upper": 1}, 0, ["weak", "weak-dual", "dual"]),
    ],
)
def test_weak_minty_solutions(keys, x, holding):
    problem = vqep.define(**keys)
    verdicts = {name: vqep.certify(problem, x, concept=name) for name in ("weak", "weak-dual", "dual")}
    assert [name for name, verdict in verdicts.items() if verdict.holds] == holding
    if not verdicts["weak-dual"].holds:
        assert (problem.value(verdicts["weak-dual"].witness, x) > 0).all()


@pytest.mark.parametrize("concept", vqep.Concept)
def test_solve_goes_on_to_the_concept_asked_for(concept):
    result = vqep.solve(vqep.define(**SQUARE), [0, 0.5], concept=concept)
    assert result.solved and result.certificate.concept == concept
    assert result.x == pytest.approx([0, 0.5] if concept.startswith("weak") else [0, 0])


def test_weights_on_the_edge_of_the_dual_cone():
    problem = vqep.define(objectives=["x1^2", "(x1 - 1)^2 + (x2 - 3)^2"])
    result = vqep.solve(problem, [5, 5], weights=[1, 0], concept="efficient")
    assert result.solved and result.x == pytest.approx([0, 3], abs=1e-4)
    with pytest.raises(vqep.InputError, match="inside C"):
        vqep.solve(problem, weights=[1, 0], concept="proper")


def test_a_concept_without_solutions_is_not_solved(capsys):
    assert not vqep.solve(vqep.define(**WELLS), concept="strong", max_iter=20).solved
    assert main(["solve", "harker", "--concept", "proper"]) == 0
    assert "a proper solution" in capsys.readouterr().out
    assert main(["solve", "harker", "--concept", "propper"]) == 2


@pytest.mark.parametrize("concept", ["weak", "efficient", "proper", "strong"])
def test_solution_sets_of_each_concept(concept):
    found = vqep.solution_set(vqep.define(**SQUARE), starts=2, spacing=0.3, concept=concept)
    assert found.concept == concept and found.complete == (concept == "weak")
    assert found.points[0] == pytest.approx([0, 0]) and (len(found) == 1) == (concept != "weak")


@pytest.mark.parametrize(
    ("keys", "x", "alpha", "gap"),
    [
        ({"operator": ["x1 - 2", "x2 + 1"], "lower": 0, "upper": 1}, [0.5, 0.5], 0, 1.5),
        ({"operator": ["x1 - 2", "x2 + 1"], "lower": 0, "upper": 1}, [1, 0], 0, 0),
        ({"operator": "x1 - 2"}, 0, 4, 0.5),
        ({"operator": "x1 - 2"}, 0, 0, np.inf),
        ({"operator": "-1 + 0*x1", "constraints": "y1 <= x1/2 + 1"}, 0, 0, 1),
        (SQUARE, [0.25, 0.5], 0, 0.25),
        (SQUARE, [0, 0.5], 1, 0),
        ({"objectives": ["x1^2", "(x1 - 1)^2"]}, 3, 0, 4),
        ({"objectives": "exp(x1)"}, 0, 0, 1),
        (ROUND, [1, 0], 0, 0.25),
        ({"objectives": "-sqrt(x1)", "lower": 0, "upper": 4}, 0, 0, 2),
        ({"objectives": "-x1^2", "lower": -1, "upper": 2}, 0, 0, 4),
        ({"objectives": "-x1^2", "lower": -1, "upper": 2}, 0, 1, 2),
    ],
)
def test_the_gap_function(keys, x, alpha, gap):
    assert vqep.gap_function(vqep.define(**keys), x, alpha) == pytest.approx(gap, abs=1e-7)


def test_the_gap_function_under_the_entropy():
    slopes, x = np.array([1.0, -2.0, 0.5]), np.array([0.2, 0.3, 0.5])
    problem = vqep.Problem(vqep.AffineOperator(np.zeros((3, 3)), slopes), vqep.Simplex())
    gap = vqep.gap_function(problem, x, 2, vqep.Entropy(problem.space))
    assert gap == pytest.approx(slopes @ x + 2 * np.log(x @ np.exp(-slopes / 2)))
    with pytest.raises(vqep.InputError, match="alpha"):
        vqep.gap_function(problem, x, -1)


MINTY = {"operator": [["-x1"], ["-1"]], "lower": -1, "upper": 1}


@pytest.mark.parametrize(
    ("keys", "x", "concept", "verdict", "route"),
    [
        (WELLS, "1/2", "proper", "proved", "multipliers"),
        (SQUARE, (0, "1/2"), "proper", "refuted", "witness"),
        (WELLS, 0, "proper", "refuted", "tangent"),
        (CONCAVE, "1/2", "proper", "refuted", "mixture"),
        ({"operator": "x1^3", "lower": -1, "upper": 1}, 0, "weak-dual", "proved", "multipliers"),
        (MINTY, 1, "weak-dual", "proved", "multipliers"),
        (MINTY | {"operator": [["-x1"], ["-2*x1"]]}, 1, "weak-dual", "refuted", "witness"),
    ],
)
def test_proofs_of_the_concepts(keys, x, concept, verdict, route):
    proof = vqep.prove(vqep.define(**keys), x, concept=concept)
    assert (proof.verdict, proof.route) == (verdict, route)
    assert f"{concept} solution" in str(proof) and f"{concept} solution" in proof.to_latex()
    if route in ("tangent", "mixture"):
        exec(proof.to_script(), {"__name__": "__main__"})


@pytest.mark.parametrize(
    ("check", "keys", "concept", "evidence"),
    [
        (check_tangent, WELLS, "efficient", (S(1),)),
        (check_tangent, WELLS, "proper", (S(-1),)),
        (check_tangent, WELLS | {"upper": 0}, "proper", (S(1),)),
        (check_tangent, WELLS | {"constraints": "x1^2 <= 0"}, "proper", (S(1),)),
        (check_tangent, WELLS | {"constraints": "x1 == 0"}, "proper", (S(1),)),
        (check_tangent, {"objectives": ["abs(x1)", "-x1"]}, "proper", (S(1),)),
        (check_mixture, CONCAVE, "proper", ((S(1), (S(2),)), (S(1), (S(-2),)))),
        (check_mixture, {"objectives": ["x1", "x1"], "lower": 0}, "proper", ((S(-1), (S(1),)),)),
        (check_decision, WELLS, "proper", 1.0),
    ],
)
def test_false_evidence_about_properness_is_rejected(check, keys, concept, evidence):
    problem = vqep.define(**keys)
    with pytest.raises(Undecided):
        check(replace(claim_of(problem, problem.statement, concept), point=(S(0),)), evidence)
