"""Nothing on the way from a formula to a verdict or a script may change the claim."""

import re
import time
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import sympy

import vqep
from vqep.expressions.atoms import inert
from vqep.verification.proofs import deadline
from vqep.verification.proofs.checker.logic import Undecided
from vqep.verification.proofs.search.floats import Floats


def nested(random, depth):
    """Maxima, minima and absolute values of a few terms, in a syntax that Python reads too."""
    if not depth:
        return random.choice(["0", "1", "2", "x1", "-x1", "x1**2"])
    function = random.choice(["max", "min", "max", "min", "abs"])
    count = 1 if function == "abs" else random.integers(2, 4)
    return f"{function}({', '.join(nested(random, random.integers(depth)) for _ in range(count))})"


def test_nested_kinks_keep_their_values():
    random = np.random.default_rng(0)
    for text in (nested(random, 4) for _ in range(150)):
        statement = vqep.define(objectives=text, n=1).statement
        points = np.linspace(-3, 3, 25)
        values = Floats(statement.objectives, statement.x)(points[None])[0]
        assert values.tolist() == [eval(text, {"x1": x}) for x in points.tolist()], text


def test_a_branch_that_sympy_drops_decides_the_verdict():
    problem = vqep.define(objectives="max(0, min(1, x1), min(-x1, max(2, x1^2)))", lower=-1, upper=1)
    assert [vqep.prove(problem, [x]).verdict for x in (-1, 0, 1)] == ["refuted", "proved", "refuted"]


@pytest.mark.parametrize(
    ("constant", "verdict"),
    [
        ("abs(acosh(1.0000001))", "refuted"),
        ("sqrt(log(cos(1/10^6))^2)", "refuted"),
        ("max(0, log(cos(1/10^6)))", "proved"),
        ("sign(exp(1/10^40) - 1) - 1", "proved"),
    ],
)
def test_the_sign_of_a_small_constant(constant, verdict):
    assert vqep.prove(vqep.define(operator=f"x1 - ({constant})"), [0]).verdict == verdict


def test_a_statement_that_differs_from_its_formulas_gives_no_verdict(monkeypatch):
    keys = {"objectives": "max(x1, -x1) + x2^2", "constraints": "y1 + y2 <= 1"}
    right = vqep.define(**keys).statement
    (y1, y2), (relation,) = right.y, right.relations
    for fault in (
        {"bifunction": (right.bifunction[0].replace(inert.Max, lambda a, b: a),)},
        {"relations": (replace(relation, expression=y1 - y2 - 1),)},
        {"lower": (sympy.S.Zero, -sympy.oo)},
    ):
        problem = vqep.define(**keys)
        monkeypatch.setattr(problem, "_statement", replace(right, **fault))
        proof = vqep.prove(problem, [0, 0])
        assert proof.verdict == "unknown" and "differ" in proof.reason
    report = vqep.audit(problem, samples=20)
    assert "differ" in report.note


@pytest.mark.parametrize("objective", ["x1 + 1/max(x1, 0)", "(x1 - 1)^2 + 0*log(x1)", "(sqrt(x1)^2 - 1)^2"])
def test_nothing_is_proved_where_much_of_the_set_has_no_value(objective):
    def verdict(lower):
        problem = vqep.define(objectives=objective, lower=lower, upper=5, x0=[1])
        return vqep.prove(problem, [1], time_limit=5).verdict

    assert (verdict(-5), verdict("1/2")) == ("unknown", "proved")


def test_a_tiny_exponential_does_not_outlast_the_limit():
    start = time.monotonic()
    proof = vqep.prove(vqep.define(operator="x1 - 5000 + exp(-x1^2)"), [5000], time_limit=1)
    # The margin allows for a busy machine, and for the start of a child process.
    assert not proof and time.monotonic() - start < 20


@pytest.mark.parametrize("forks", sorted({False, deadline.FORKS}))
def test_work_that_no_signal_can_reach_is_ended(forks, monkeypatch):
    def work():
        yield "started"
        yield 7**7**12

    monkeypatch.setattr(deadline, "FORKS", forks)
    results = deadline.isolated(0.3 if forks else 60, work)
    assert next(results) == "started"
    if forks:
        with pytest.raises(Undecided, match="time limit"):
            next(results)
    results.close()


EDITS = {
    r"'(<=|==|>=|>)'": ["'<='", "'=='", "'>='", "'<'", "'!='"],
    r"'(weak|efficient|strong|dual)'": ["'weak'", "'efficient'", "'strong'", "'dual'", "'best'"],
    r"(?<![\w.])\d+": ["0", "3"],
    r" [-+] ": [" + ", " - "],
    r"(?<![\w'])[xy][12]": ["x1", "y1", "y2"],
    r"Max|Abs": ["Min", "sign"],
}


def is_solution(claim):
    """Whether the claim holds on a grid, in sympy's own functions. None if it has no meaning."""

    def on_grid(expression, x, y):
        known = inert.ordinary(sympy.S(expression)).subs(claim.parameters)
        return sympy.lambdify([*claim.x, *claim.y], known, [{"Max": np.maximum}, "numpy"])(*x, *y) + 0 * y[0]

    def feasible(y):
        tests = {
            "<=": np.less_equal,
            "==": np.equal,
            ">=": np.greater_equal,
            "<": np.less,
            "!=": np.not_equal,
        }
        rows = [tests[c.relation](on_grid(c.expression, x, y), 0) for c in claim.constraints]
        return np.all(rows, axis=0)

    x = np.array([[float(entry)] for entry in claim.point])
    y = np.array(list(product(np.arange(-16, 17) / 4, repeat=len(x)))).T
    y = y[:, feasible(y)]
    dual = claim.concept == "dual"
    v = np.array([-on_grid(f, y, x) if dual else on_grid(f, x, y) for f in claim.bifunction])
    v = np.linalg.solve(np.array(claim.order.generators, float).T, v)
    defeated = {"weak": (v < 0).all(0), "efficient": (v <= 0).all(0) & (v < 0).any(0)}
    return bool(feasible(x).all()) and not defeated.get(claim.concept, (v < 0).any(0)).any()


@pytest.mark.parametrize(
    ("keys", "point", "route"),
    [
        ({"objectives": ["a*x1 + abs(x2)", "x2 - x1"], "constraints": "y1 >= x2 + 1"}, [1, 0], "multipliers"),
        ({"objectives": "-x1^2 + a*x1*x2", "lower": 0, "upper": 1}, [1, 0], "decision"),
        ({"objectives": "x1 + a*x2", "lower": 0, "constraints": "y1 + y2 >= 1"}, [0, 1], "witness"),
        ({"objectives": "x1 + x2", "constraints": "y1 + a*x2 <= 1"}, [0, 1], "violation"),
    ],
)
def test_a_script_fails_after_any_edit_that_makes_its_claim_false(keys, point, route):
    proof = vqep.prove(vqep.define(**keys, parameters={"a": 2}), point)
    script, program = proof.to_script(), {"__name__": __name__}
    assert proof.route == route
    exec(script, program)
    program[f"check_{route}"](*program["data"]())
    before, claim, after = re.search(
        r"(def data.*?)(claim = .*?)(evidence = .*?evidence\n)", script, re.S
    ).groups()
    edits = [(m, new) for old, news in EDITS.items() for m in re.finditer(old, claim) for new in news]
    outcomes = []
    for match, new in edits:
        exec(before + claim[: match.start()] + new + claim[match.end() :] + after, program)
        try:
            edited, evidence = program["data"]()
            program[f"check_{route}"](edited, evidence)
        except (program["Undecided"], NameError, TypeError, ValueError):
            outcomes.append(False)
        else:
            outcomes.append(True)
            assert is_solution(edited) is bool(proof), f"{match[0]} to {new} in {claim[match.start() :]}"
    assert 0.2 < np.mean(outcomes) < 0.9


def test_a_script_with_an_infinite_parameter_runs():
    proof = vqep.prove(vqep.define(operator="x1 - 2", parameters={"top": "inf"}, upper="top"), [2])
    exec(proof.to_script(), program := {"__name__": __name__})
    claim, evidence = program["data"]()
    assert list(claim.parameters.values()) == [sympy.oo] and program["check_multipliers"](claim, evidence)
