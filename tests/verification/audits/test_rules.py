"""The rules that hold for every n: what they reach, and that sampling never contradicts them."""

import numpy as np
import pytest

import vqep
from vqep.verification.audits.report import Tally
from vqep.verification.audits.rules import apply_rules
from vqep.verification.proofs.deadline import attempt

BALL, CUBE = {"constraints": "norm(y) <= 1"}, {"lower": -1, "upper": 1}
LP, L2 = {"kind": "lp", "p": 3}, {"kind": "L2", "interval": [0, 1]}
KINDS = ("strongly monotone", "monotone", "pseudomonotone")


def ruled(problem):
    """The strongest kind of monotonicity that the rules prove, the modulus and the Lipschitz constant."""
    tally = Tally()
    with attempt():
        apply_rules(problem, tally)
    return next(filter(tally.holds, KINDS), None), tally.modulus, tally.lipschitz


def define(operator, n, space=None, **keys):
    random = np.random.default_rng(0)
    parameters = {"A": random.integers(-3, 4, (n, n)), "q": random.integers(-3, 4, n)}
    keys |= {"space": space | {"n": n}} if space else {}
    return vqep.define(operator=operator, n=n, parameters=parameters, **keys)


@pytest.mark.parametrize(
    ("operator", "keys", "expected"),
    [
        ("J(x)", {"space": LP}, ("monotone", None, 2)),
        ("J(x - q)", {"space": L2 | {"kind": "Lp", "p": 1.5}}, ("strongly monotone", 0.5, None)),
        ("max(x, 0)", {"space": L2}, ("monotone", None, 1)),
        ("3*x + 2*atan(x) + q", {}, ("strongly monotone", 3, 5)),
        ("sign(x)", {}, ("monotone", None, None)),
        ("sin(x)", CUBE, ("strongly monotone", 0.54, 1)),
        ("exp(x)/sum(exp(x))", {}, ("monotone", None, 0.5)),
        ("x/sqrt(1 + norm(x)^2)", {}, ("monotone", None, 1)),
        ("norm(x)^2*x + x", BALL, ("strongly monotone", 1, 4)),
        ("(1.5 - norm(x))*x", BALL, ("pseudomonotone", None, 1.5)),
        ("exp(-norm(x)^2)*(x + x^3)", {}, ("pseudomonotone", None, None)),
        # Each of these just misses a rule.
        ("sin(x)", {}, (None, None, 1)),
        ("-1/(x - 1/3)", CUBE, (None, None, None)),
        ("x - sign(x)", {}, (None, None, None)),
        ("(0.9 - norm(x))*x", BALL, (None, None, 1.1)),
    ],
)
def test_the_constants_are_those_derived_by_hand_and_hold_at_samples(operator, keys, expected):
    assert ruled(define(operator, 50, **keys)) == expected
    assert_holds(define(operator, 3, **keys), *expected)


@pytest.mark.parametrize("space", [None, LP, L2, {"kind": "hilbert", "gram": np.eye(3) + 1}])
@pytest.mark.parametrize(
    "operator", ["A.T@tanh(A@x) + x", "(A - A.T)@x + A.T@(A@x)", "A@x", "J(x) + max(x, q)", "norm(x)*x"]
)
def test_sampling_agrees_in_every_space(operator, space):
    problem = define(operator, 3, space, **CUBE)
    kind, modulus, lipschitz = ruled(problem)
    # Where no rule reaches today, this checks only that no false claim appears.
    has_gram_matrix = space is not None and "gram" in space
    unreached = has_gram_matrix or (space is L2 and "A.T" in operator) or (space is LP and "norm" in operator)
    if not unreached:
        assert lipschitz is not None
        assert (kind in KINDS[:2]) == (operator != "A@x")
    assert_holds(problem, kind, modulus, lipschitz)


def assert_holds(problem, kind, modulus, lipschitz):
    space, random = problem.space, np.random.default_rng(1)

    def operator(x):
        return space.from_partials(np.array([problem.value(x, x + step)[0] for step in np.eye(3)]))

    for x, y in random.uniform(-0.57, 0.57, (60, 2, 3)):
        there, back, distance = problem.value(x, y)[0], problem.value(y, x)[0], space.norm(x - y)
        assert kind is None or there < 0 or back <= 0
        assert kind not in KINDS[:2] or there + back <= 1e-12 - (modulus or 0) * distance**2
        assert lipschitz is None or space.dual_norm(operator(x) - operator(y)) <= lipschitz * distance + 1e-12


def test_the_bounds_on_a_matrix_are_within_a_hundredth_of_its_spectrum():
    B = np.random.default_rng(0).normal(size=(40, 40))
    M = B @ B.T / 40 + B - B.T + np.eye(40)
    _, modulus, lipschitz = ruled(vqep.Problem(vqep.AffineOperator(M, np.ones(40)), vqep.Box(0, 1)))
    assert 0.99 < modulus / np.linalg.eigvalsh((M + M.T) / 2)[0] <= 1
    assert 1 <= lipschitz / np.linalg.norm(M, 2) < 1.01


def test_an_audit_in_a_thousand_variables():
    problem = vqep.define(operator="(1.5 - norm(x))*x", space=L2 | {"n": 1000}, **BALL)
    report = vqep.audit(problem, samples=200)
    assert [report[name].status for name in KINDS] == ["refuted", "refuted", "proved"]
    assert "extragradient" in report.methods and report.note is None
    assert 1.5 <= report.lipschitz <= 1.51 and "Lipschitz constant" in str(report)
