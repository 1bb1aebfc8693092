"""erf and sech from the text of a formula to the script of a proof, and beside a user's own names."""

import math
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy

import vqep
from vqep.expressions.atoms import inert
from vqep.expressions.precise import precise_values
from vqep.expressions.program import Program
from vqep.notation.reading import read
from vqep.notation.scope import Scope
from vqep.verification.proofs.checker.convexity import Convexity
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import Region
from vqep.verification.proofs.checker.smt import Translation, satisfy
from vqep.verification.proofs.checker.subgradients import ChainRule
from vqep.verification.proofs.checker.substitution import substitute

REFERENCE = {"erf": math.erf, "sech": lambda t: 1 / math.cosh(t)}
u = sympy.Symbol("x1", real=True)


def value_of(formula, x=0.7, **keys):
    problem = vqep.define(objectives=formula, **{"n": 1, **keys})
    point = np.full(problem.n, x)
    return float(Program(*problem._stated.objectives)(point, point)[0])


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize(
    "form",
    [
        "F(x1)",
        "F (x1)",
        r"\F(x_1)",
        r"\F x_1",
        r"\operatorname{F}(x_1)",
        r"\mathrm{F}\,x_1",
        r"F\left(x_1\right)",
    ],
)
def test_each_spelling_is_read_and_written(name, form):
    text = form.replace("F", name)
    assert value_of(text) == pytest.approx(REFERENCE[name](0.7))
    assert rf"\operatorname{{{name}}}\left(" in vqep.define(objectives=text, n=1).to_latex()


@pytest.mark.parametrize("name", REFERENCE)
def test_sympy_is_read_but_not_a_declared_function_of_the_same_name(name):
    assert value_of(getattr(sympy, name)(u)) == pytest.approx(REFERENCE[name](0.7))
    with pytest.raises(vqep.InputError, match="not part of the formula language"):
        value_of(sympy.Function(name)(u))


@pytest.mark.parametrize(
    ("text", "parameters", "expected"),
    [
        ("erf*x1 + sech", {"erf": 2, "sech": 3}, 4.4),
        (r"\mathrm{erf} \cdot x_1 + sech", {"erf": 2, "sech": 3}, 4.4),
        ("erf(x1) + sech(x1)", {"erf(u)": "2*u", "sech(u)": "u^2"}, 1.89),
        (r"\operatorname{erf}(x_1)", {"erf(u)": "2*u"}, 1.4),
        ("erfx1", {"e": 1, "r": 2, "f": 3}, 4.2),
        (r"erf \cdot x_1", {"r": 2, "f": 3}, 4.2 * math.e),
        (r"erf\left(x_1 + 1\right)", {"rf": 2}, 3.4 * math.e),
        (r"\sum_{s=1}^{2} sech(x_1 + 1)", {"c": 1, "h": 2}, 10.2 * math.e),
        ("sum(sech*x1, s, 1, 2)", {"c": 1, "h": 2}, 4.2 * math.e),
        ("sum(erf*x1 for erf in 1..2)", {}, 2.1),
        ("sech(x) = 2*x1", {}, 1.4),
        (r"\operatorname{sech}(x) = 2 x_1", {}, 1.4),
    ],
)
def test_the_names_of_a_user_keep_their_meaning(text, parameters, expected):
    assert value_of(text, parameters=parameters) == pytest.approx(expected)


def test_high_precision_recovers_what_cancels():
    formulas = [read(text, Scope(1), "") for text in ("1 - erf(x1)", "1 - sech(x1/10^10)")]
    assert precise_values(formulas, np.array([7.0])) == pytest.approx(
        [math.erfc(7), 24.5e-20], rel=1e-9, abs=0
    )


def test_branch_and_bound_finds_the_deeper_of_two_wells():
    problem = vqep.define(objectives="-sech(x1 + 5) - 2*sech(40*(x1 - 4)) + erf(x1)/1000", lower=-9, upper=9)
    shallow = vqep.certify(problem, [-5])
    assert not shallow.holds and shallow.witness == pytest.approx(4, abs=0.05)
    result = vqep.solve(problem, [-5.0])
    assert result.solved and result.x == pytest.approx(4, abs=1e-3) and result.certificate.scope == "global"


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("bits", [96, 192])
def test_the_checker_encloses_tightly(name, bits):
    function, reference = inert.elementary(name), mpmath.mp.clone()
    reference.dps = 150
    points = [
        sympy.Rational(t) for t in ("-20", "-9.7", "-1/3", "0", "1e-30", "0.9", "3", "9.9", "13.8", "14")
    ]
    true = {t: sympy.Rational(str(getattr(reference, name)(reference.mpf(t.p) / t.q))) for t in points}
    for i, start in enumerate(points):
        for stop in points[i : i + 4 : 3]:
            low, high = ends(Intervals({u: (start, stop)}, bits)(function(u)))
            inside = [true[t] for t in points if start <= t <= stop]
            assert 0 <= min(inside) - low < 2.0 ** (25 - bits) and 0 <= high - max(inside) < 2.0 ** (
                25 - bits
            )
    assert ends(Intervals()(function(u))) == ({"erf": -1, "sech": 0}[name], 1)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_facts_given_to_z3_hold_at_true_values(name):
    call = inert.elementary(name)(u)
    assert Translation().term(call) is not None and satisfy([Sign(call - 1, ">")], 5) is None
    for t in map(sympy.Rational, ("-4", "-1/2", "0", "1/100", "1", "5/2")):
        low, high = ends(Intervals({u: (t, t)}, 96)(call))
        assert satisfy([Sign(u - t, "=="), Sign(call - low, ">="), Sign(call - high, "<=")], 5) is not None


def test_each_part_of_the_checker_refuses_a_function_without_a_rule():
    call, shapes = inert.elementary("cot")(u), Shapes([u])
    attempts = [
        lambda: substitute(call, {}),
        lambda: Intervals()(call),
        lambda: ChainRule(shapes, {u: sympy.S.One}, None)(call),
    ]
    for attempt in attempts:
        with pytest.raises(Undecided, match="cot"):
            attempt()
    # The second derivative of cot^2 is positive wherever it exists, but there are poles.
    assert not Convexity(shapes, Region(), {u: sympy.S.One}).convex(call**2)
    assert pickle.loads(pickle.dumps(call)) == call


@pytest.mark.parametrize(
    ("objective", "lower", "point", "verdict"),
    [
        ("-sech(x1)", -3, 0, "proved"),
        ("-sech(x1)", -3, 1, "refuted"),
        ("x1^2 + erf(x1)", 0, 0, "proved"),
        ("x1^2 + erf(x1)", -3, 0, "refuted"),
        ("2*x1^2 - erf(x1) + sech(x1)/4", -3, None, "enclosed"),
    ],
)
def test_a_proof_has_a_script_that_stands_alone(objective, lower, point, verdict, tmp_path):
    problem = vqep.define(objectives=objective, lower=lower, upper=3)
    proof = vqep.prove(problem, vqep.solve(problem) if point is None else [point])
    assert proof.verdict == verdict and r"\operatorname{" in proof.to_latex()
    script = proof.to_script()
    assert "import vqep" not in script and "from vqep" not in script
    if point != 0:
        done = subprocess.run(
            [sys.executable, "-I", "-"], input=script, cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stdout.strip()) == (0, verdict), done.stderr


def test_the_audit_and_the_gradient_check_know_them():
    assert vqep.audit(vqep.define(operator="erf(x)", n=2, lower=-1, upper=1))["monotone"].status == "proved"
    assert vqep.audit(vqep.define(operator="sech(x)", n=2, lower=-1, upper=1))["monotone"].status == "refuted"
    function = "erf(x1) + sech(x2)"
    assert vqep.check_gradient(function, ["2/sqrt(pi)*exp(-x1^2)", "-sech(x2)*tanh(x2)"])
    assert not vqep.check_gradient(function, ["2/sqrt(pi)*exp(-x1^2)", "sech(x2)*tanh(x2)"])
