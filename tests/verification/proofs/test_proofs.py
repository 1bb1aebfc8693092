"""Verdicts on published examples, on hard cases, and against z3 and the certificate."""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

import vqep
from tests.support.known import KNOWN
from vqep.verification.proofs.claims import claim_of
from vqep.verification.proofs.deadline import attempt
from vqep.verification.proofs.search import routes

POSITIVE = ["a > 0", "b > 0", "c > 0"]
TINY = sympy.Rational(1, 10**30)
INTERVAL = {"lower": -1, "upper": 1}


def near(x, solved=True):
    """What `prove` reads of a result, with the error that a solver leaves."""
    noise = 1e-7 * np.random.default_rng(0).normal(size=len(x))
    return SimpleNamespace(x=np.array(x, dtype=float) + noise, solved=solved, certificate=None)


def harker():
    costs = {"x1": "x1^2 + 8*x1*x2/3 - 34*x1", "x2": "x2^2 + 5*x1*x2/4 - 97*x2/4"}
    players = [{"variables": [v], "cost": c, "constraints": ["x1 + x2 <= 15"]} for v, c in costs.items()]
    return vqep.define(players=players, lower=0, upper=10)


@pytest.mark.parametrize("point", [(1, 1), (5, 5)])
def test_example_4_5_holds_for_all_positive_parameters(point):
    proof = vqep.prove(vqep.catalog.get("seml-4.5"), point, assuming=POSITIVE)
    assert proof.verdict is vqep.Verdict.PROVED and proof.parameters == {}


@pytest.mark.parametrize("assuming", [None, POSITIVE])
def test_example_4_5_has_an_exact_witness(assuming):
    proof = vqep.prove(vqep.catalog.get("seml-4.5"), (2, 8), assuming)
    (u, v), b, c = proof.witness, proof.parameters["b"], proof.parameters["c"]
    assert proof.verdict == "refuted" and not proof
    assert u + v >= 10 and abs(u) <= 10 and 1 <= v <= 10
    assert u**2 + v**2 < 68 and 4 * b * (u - 2) + 8 * c * (v - 8) < 0


def test_example_4_4():
    problem = vqep.catalog.get("seml-4.4")
    # At (4, 4, 4), T(x) is a single point and no multipliers exist.
    for point in ((10, 10, 10), (-10, 10, 10), (4, 4, 4), near([4.074992, 4.149632, 4.266516])):
        assert vqep.prove(problem, point).verdict == "proved"


@pytest.mark.parametrize(
    ("point", "verdict"), [((3, "5/2", 2, 0), "proved"), ((0, 3, 0, 0), "proved"), ((1, 1, 1, 1), "refuted")]
)
def test_example_4_1_in_l3(point, verdict):
    assert vqep.prove(vqep.catalog.get("seml-4.1", p=3, n=4), point).verdict == verdict


def test_experiment_5_is_recovered_from_a_result_and_is_sharp():
    problem = vqep.catalog.get("adaptive-5")
    proof = vqep.prove(problem, vqep.solve(problem))
    assert proof.verdict == "proved"
    assert " ".join(map(str, proof.point)) == "-140/193 155/193 18/25 -13/15 1/5"
    assert vqep.prove(problem, [proof.point[0] + TINY, *proof.point[1:]]).verdict == "refuted"


def test_harker():
    problem = harker()
    assert vqep.prove(problem, (9, 6)).verdict == "proved"
    assert vqep.prove(problem, (Fraction(17, 2), "13/2")).route == "witness"
    assert vqep.prove(problem, (9, 6 + TINY)).violated == "x1 + x2 <= 15"
    assert vqep.prove(problem, (11, 0)).violated == "x1 <= 10"
    on_the_segment = vqep.prove(problem, near([9.123456789, 5.876543211]))
    assert on_the_segment and sum(on_the_segment.point) == 15


def test_kojima_shindo():
    operator = [
        "3*x1^2 + 2*x1*x2 + 2*x2^2 + x3 + 3*x4 - 6",
        "2*x1^2 + x1 + x2^2 + 10*x3 + 2*x4 - 2",
        "3*x1^2 + x1*x2 + 2*x2^2 + 2*x3 + 9*x4 - 9",
        "x1^2 + 3*x2^2 + 2*x3 + 3*x4 - 3",
    ]
    problem = vqep.define(operator=operator, lower=0)
    for point in (("sqrt(6)/2", 0, 0, "1/2"), near([1.5**0.5, 0, 0, 0.5])):
        proof = vqep.prove(problem, point)
        assert proof.verdict == "proved" and proof.point == (sympy.sqrt(6) / 2, 0, 0, sympy.S.Half)


def test_cournot_is_enclosed():
    problem = vqep.catalog.get("cournot")
    published = [36.932511, 41.818142, 43.706579, 42.659240, 39.178953]
    proof = vqep.prove(problem, vqep.solve(problem))
    assert proof.verdict == "enclosed"
    for (low, high), value in zip(proof.box, published, strict=True):
        assert 0 < high - low < 1e-10 and abs(low - value) < 1e-6


def test_a_quadratic_problem_in_thirty_variables():
    random, n = np.random.default_rng(0), 30
    B, x = random.integers(-3, 4, (n, n)), random.integers(-4, 5, n) / 4
    H = B @ B.T
    q = -H @ x - np.trunc(x)
    problem = vqep.Problem(vqep.QuadraticBifunction(H / 2, H / 2, q), vqep.Box(-1, 1))
    assert vqep.prove(problem, x).route == "multipliers"
    assert vqep.prove(problem, x * (np.arange(n) != np.argmax(x))).verdict == "refuted"


LORENTZ = {"objectives": ["2*x1^2 + 2*x2^2", "x1^2 + x2", "x1"], "cone": "lorentz"}
PSD = {"objectives": [["x1^2 + x2^2", "x1"], ["x1", "(x1 - 1)^2 + x2^2"]], "cone": "psd"}
WIDE = {"objectives": ["x1^2", "(x1 - 4)^2"], "cone": {"generators": [[3, -1], [-1, 3]]}}
ENTROPY = {"objectives": "sum(x*log(x))", "n": 3, "lower": 0, "constraints": ["sum(x) == 1"]}
SQUARE = {"objectives": ["x1", "x2"], "lower": 0, "upper": 1}
SHIFTED = {"objectives": "(x1 - a)^2", "parameters": {"a": 1, "b": 2}, "upper": "b"}
DERIVED = {"objectives": "(x1 - b)^2", "parameters": {"a": 1, "b": "2*a"}}
P_NORM = {"objectives": "norm(x, p) - x1 - x2", "parameters": {"p": 1}}
# Only y = 0, where y*log(y) is 0 by continuity, is as good as x = 1 in both criteria.
EDGE = {"objectives": ["-x1*log(x1)", "x1"], "lower": 0, "upper": 1}
RING = [{"variables": [f"x{i}"], "cost": f"(x{i}^2 - x{i % 12 + 1}^2)^2*(1 + x{i}^2)"} for i in range(1, 13)]


@pytest.mark.parametrize(
    ("keys", "point", "options", "verdict"),
    [
        ({"objectives": "-x1^2", **INTERVAL}, 0, {}, "refuted"),
        ({"objectives": "x1^3", **INTERVAL}, 0, {}, "refuted"),
        ({"objectives": "-x1^2", **INTERVAL}, near([0]), {}, "refuted"),
        ({"objectives": "-x1^2", **INTERVAL}, 1, {}, "proved"),
        ({"objectives": "x1^4 - x1^2/10^40", **INTERVAL}, 0, {}, "refuted"),
        ({"objectives": "100*(x2 - x1^2)^2 + (1 - x1)^2"}, (1, 1), {}, "proved"),
        ({"objectives": "x1^4 - 3*x1^2 + x1"}, near([-1.3008396]), {}, "proved"),
        ({"objectives": "cos(x1) + x1^2/100"}, 0, {}, "refuted"),
        ({"objectives": "x1^2*(1 - 3*exp(-50*(x1 - 1)^2))", "lower": -3, "upper": 3}, 0, {}, "refuted"),
        ({"players": RING, "lower": -2, "upper": 2}, [1] * 12, {}, "proved"),
        ({"objectives": "(x1 - sqrt(2))^4"}, near([1.4142]), {}, "proved"),
        # Poles and domains.
        (EDGE, 1, {}, "proved"),
        (EDGE, 1, {"concept": "efficient"}, "unknown"),
        ({"objectives": "x1 + 1/x1", "lower": 0}, 1, {}, "proved"),
        ({"objectives": "x1 + 1/x1", "lower": -3}, 1, {}, "refuted"),
        ({"objectives": "1/x1", **INTERVAL}, 0, {}, "unknown"),
        ({"objectives": "sqrt(x1)", **INTERVAL}, 0, {}, "unknown"),
        ({"objectives": "10^9*x1 - sqrt(x1)", "lower": 0}, 0, {}, "refuted"),
        (ENTROPY, ["1/3"] * 3, {}, "proved"),
        (ENTROPY, ["1/2", "1/4", "1/4"], {}, "refuted"),
        ({"operator": "exp(x1) - 2"}, "log(2)", {}, "proved"),
        ({"operator": "exp(x1) - 2"}, 0.6931471805599453, {}, "refuted"),
        ({"operator": "exp(x1) - 2"}, near([3], solved=False), {}, "refuted"),
        ({"operator": "exp(x1) - 2"}, near([3]), {}, "unknown"),
        # Kinks, curved sets, and a set without multipliers.
        ({"objectives": "norm(x) + x1/2 + x2/3"}, (0, 0), {}, "proved"),
        ({"objectives": "norm(x) + x1 + x2/3"}, (0, 0), {}, "refuted"),
        ({"objectives": "x1^2 - abs(x1)/1000"}, 0, {}, "refuted"),
        ({"objectives": "max(exp(x1), (x1 - 2)^2)"}, near([0.6298461]), {}, "enclosed"),
        (
            {"operator": [1, 2], "constraints": ["norm(x) <= 1"]},
            near([-(0.2**0.5), -(0.8**0.5)]),
            {},
            "proved",
        ),
        ({"operator": [1, 2], "constraints": ["x1^2 + x2^2 <= 0"]}, (0, 0), {}, "proved"),
        # Cones and concepts.
        (LORENTZ, (0, "1/4"), {}, "proved"),
        (LORENTZ, (0, sympy.Rational(1, 2) + TINY), {}, "refuted"),
        (PSD, ("1/2", 0), {}, "proved"),
        (PSD, (3, 1), {}, "refuted"),
        (WIDE, 1, {}, "proved"),
        (WIDE, 1 - TINY, {}, "refuted"),
        (SQUARE, (0, 0.5), {}, "proved"),
        (SQUARE, (0, 0.5), {"concept": "efficient"}, "refuted"),
        (SQUARE, (0, 0), {"concept": "strong"}, "proved"),
        ({"objectives": ["x1^2", "(x1 - 1)^2"]}, 0, {"concept": "efficient"}, "proved"),
        ({"objectives": ["x1^2", "(x1 - 1)^2"]}, 0, {"concept": "strong"}, "refuted"),
        ({"operator": "x1^3", **INTERVAL}, 0, {"concept": "dual"}, "proved"),
        ({"operator": "-x1", **INTERVAL}, 1, {"concept": "dual"}, "refuted"),
        # Free parameters.
        (DERIVED, "2*a", {"assuming": "a >= 3"}, "proved"),
        (DERIVED, 2, {"assuming": "a >= 1"}, "refuted"),
        (P_NORM, (0, 0), {}, "proved"),
        (P_NORM, (0, 0), {"assuming": "p >= 1"}, "refuted"),
        (SHIFTED, "a", {"assuming": "a <= b"}, "proved"),
        (SHIFTED, "a", {"assuming": "a > 0"}, "refuted"),
        (SHIFTED, 1, {"assuming": "0 < a < 2"}, "refuted"),
        ({"objectives": "a*x1^2", "parameters": {"a": 1}}, 0, {"assuming": "a > -1/10^30"}, "refuted"),
        ({"operator": "(x1 - 1)/a", "parameters": {"a": 1}}, 1, {"assuming": "a >= 0"}, "unknown"),
    ],
)
def test_verdict(keys, point, options, verdict):
    proof = vqep.prove(vqep.define(**keys), point, **options)
    assert proof.verdict == verdict and proof.reason, proof


def test_problems_built_from_objects():
    pulls = [vqep.AffineOperator([[1.0]], [shift]) for shift in (0, -4)]
    for cone, end in (({"generators": [[3, 1], [1, 3]]}, 6), ({"inequalities": [[3, 1], [1, 3]]}, 3)):
        problem = vqep.Problem(pulls, vqep.Box(-9, 9), cone=vqep.PolyhedralCone(**cone))
        assert vqep.prove(problem, end) and vqep.prove(problem, end + TINY).verdict == "refuted"
    sets = vqep.Product(vqep.Simplex(2), vqep.Ball([0.0], 0.2)) & vqep.Halfspace([1, 0, 0], 0.7)
    linear = vqep.AffineOperator(np.zeros((3, 3)), [1, 3, -1])
    weighted = vqep.Problem(linear, sets, space=vqep.Hilbert([1, 1, 4]))
    assert vqep.prove(weighted, (0.7, 0.3, 0.1)).verdict == "proved"
    x1, y1 = sympy.symbols("x1 y1")
    assert vqep.prove(vqep.Problem(y1**4 - x1**4, vqep.Box(1, 2)), 1).verdict == "proved"
    typed = vqep.define(operator="x1 - 3").bifunction
    assert vqep.prove(vqep.Problem(typed, vqep.Box(1, 2)), 2).verdict == "proved"
    black_box = vqep.prove(vqep.Problem(vqep.Operator(lambda x: x), vqep.Box([0], [1])), 0)
    assert black_box.verdict == "unknown" and "callable" in black_box.reason


# Each polluter pays for its own emissions, and all sell at a price that falls with their total.
POLLUTERS = [
    {"variables": [x], "cost": f"{x}*({fixed} + {rising}*{x} - 3 + 0.01*sum(x))"}
    for x, fixed, rising in [("x1", 0.1, 0.01), ("x2", 0.12, 0.05), ("x3", 0.15, 0.01)]
]
PUBLISHED = KNOWN | {
    "Facchinei and Kanzow A.13, the river basin": (
        {
            "players": POLLUTERS,
            "lower": 0,
            "constraints": ["dot([3.25, 1.25, 4.125], x) <= 100", "dot([2.2915, 1.5625, 2.8125], x) <= 100"],
        },
        [(21.14479601541, 16.027853447025, 2.725962700882)],
        [(21, 16, 2)],
    ),
    "EMPLIB's simpleqvi1": (
        {"operator": "x - 10", "n": 2, "lower": 0, "constraints": ["y1 + x2 <= 10", "x1 + y2 <= 10"]},
        [(5, 5), (0, 10), (10, 0)],
        [(4, 5)],
    ),
}


def test_outside_problems():
    for name, (keys, solutions, others) in PUBLISHED.items():
        problem = vqep.define(**keys)
        assert solutions and others, name
        for x in solutions[:2]:
            assert vqep.prove(problem, near(x)), (name, x)
        assert vqep.prove(problem, vqep.solve(problem)), name
        for x in others:
            assert vqep.prove(problem, x).verdict == "refuted", (name, x)


@pytest.mark.parametrize("seed", range(30))
def test_multipliers_z3_and_the_certificate_agree(seed):
    random, convex = np.random.default_rng(seed), seed % 3 > 0
    x, components = random.integers(-1, 2, 2), []
    for _ in range(1 + seed % 2):
        B, (a, b) = random.integers(-2, 3, (2, 2)), random.integers(-1, 2, 2) * random.integers(2)
        H = (B @ B.T if convex else B + B.T).tolist()
        components.append(f"dot(y - x, {H}@(y - x)) + ({a} + x2 - {x[1]})*(y1 - x1) + {b}*(y2 - x2)")
    moving = ["y1 + x2 <= 1", "y1 + y2 >= min(x1, 0)", "y1^2 + y2^2 <= 2"][seed // 3 % 3]
    problem = vqep.define(bifunction=components, constraints=[moving], n=2, **INTERVAL)
    claim = replace(claim_of(problem, problem.statement), point=tuple(map(sympy.Integer, x)))
    main = None
    with attempt():
        main = routes.by_multipliers(claim, {})
    solves = not routes.by_violation(claim, {}) and routes.by_decision(claim, {}, 20).kind == "decision"
    assert vqep.prove(problem, x).verdict == ("proved" if solves else "refuted")
    assert vqep.certify(problem, x).holds == solves
    # Multipliers never prove a point that is no solution, and under convexity they prove every solution.
    if convex or not solves:
        assert bool(main) == solves
