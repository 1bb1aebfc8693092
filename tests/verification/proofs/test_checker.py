"""Each check rejects planted faults, in the library and in an exported script."""

import ast
import re
import subprocess
import symtable
import sys
from collections import defaultdict
from dataclasses import replace
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from sympy import Rational, S

import vqep
from vqep.expressions.atoms.inert import rebuilt
from vqep.verification.proofs.checker.convexity import Convexity
from vqep.verification.proofs.checker.decision import check_decision
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.krawczyk import check_enclosure
from vqep.verification.proofs.checker.lagrangian import Multipliers, check_multipliers
from vqep.verification.proofs.checker.logic import Sign, Undecided
from vqep.verification.proofs.checker.refutation import check_violation, check_witness
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.signs import Region, sign_of
from vqep.verification.proofs.checker.smt import satisfy
from vqep.verification.proofs.claims import claim_of

u, v = sympy.symbols("u v", real=True)


def claim(point, concept="weak", **keys):
    problem = vqep.define(**keys)
    return replace(claim_of(problem, problem.statement, concept), point=tuple(map(S, point)))


def result(*x):
    return SimpleNamespace(x=np.array(x), solved=True, certificate=None)


@pytest.mark.parametrize(
    ("point", "concept", "keys", "weights", "factors"),
    [
        ([0], "weak", {"objectives": "x1", "lower": 0}, [1], {0: 2}),  # not stationary
        ([0], "weak", {"objectives": "-x1", "lower": 0}, [1], {0: -1}),  # a negative multiplier
        ([1], "weak", {"objectives": "x1", "lower": 0}, [1], {0: 1}),  # an inactive constraint
        ([0], "weak", {"objectives": "-x1", "lower": 0}, [1], {-1: -1}),  # a multiplier of no constraint
        ([0], "weak", {"objectives": "x1^2", "lower": 1}, [1], {}),  # not feasible
        ([0], "weak", {"objectives": "-x1^2"}, [1], {}),  # not convex
        ([0], "weak", {"objectives": "x1"}, [0], {}),  # zero weights
        ([0], "weak", {"objectives": ["x1", "x1"]}, [1, -1], {}),  # weights outside C+
        ([0], "efficient", {"objectives": ["0*x1", "x1"]}, [1, 0], {}),  # weights on the edge of C+
        ([0], "strong", {"objectives": ["x1^2", "x1"]}, [1, 0], {}),  # a facet left out
    ],
)
def test_false_multipliers_are_rejected(point, concept, keys, weights, factors):
    evidence = Multipliers(tuple(map(S, weights)), {j: S(value) for j, value in factors.items()})
    false_claim = claim(point, concept, **keys)
    with pytest.raises(Undecided):
        check_multipliers(false_claim, [evidence])


def test_true_multipliers_are_accepted():
    grounds = check_multipliers(claim([0], objectives="x1", lower=0), [Multipliers((S(1),), {0: S(1)})])
    assert grounds.convexity == ([],) and not grounds.edges


def test_false_refutations_and_decisions_are_rejected():
    solution = claim([0], objectives="x1", lower=0)
    # Each check accepts true evidence, so it is the fault that it rejects below.
    check_decision(solution, 5)
    check_witness(replace(solution, point=(S(1),)), (S(0),))
    check_violation(replace(solution, point=(S(-1),)), 0)
    for check, wrong, evidence in [
        (check_witness, solution, (S(-1),)),
        (check_witness, solution, (S(0),)),
        (check_violation, solution, 0),
        (check_decision, replace(solution, point=(S(1),)), 5),
        (check_decision, replace(solution, point=(S(-1),)), 5),
        (check_decision, claim([0, 0], objectives="x1^2 + x2^2 - 3*x1*x2"), 5),
    ]:
        with pytest.raises(Undecided):
            check(wrong, evidence)


def test_false_enclosures_are_rejected():
    argument = vqep.prove(vqep.define(operator="exp(x1) + x1 - 3", lower=0), result(0.79206))._argument
    right, box = argument.claim, argument.evidence
    ((x1, centre),) = box.centre.items()
    check_enclosure(right, box)
    for wrong, evidence in [
        (right, replace(box, centre={x1: centre + 3 * box.radius})),
        (right, replace(box, equations=(x1 - centre,))),
        (replace(right, constraints=(Sign(1 - right.y[0], "<="),)), box),
        (replace(right, bifunction=(right.bifunction[0] - (right.y[0] - x1) ** 2,)), box),
    ]:
        with pytest.raises(Undecided):
            check_enclosure(wrong, evidence)


@pytest.mark.parametrize(
    ("expression", "convex"),
    [
        (sympy.sqrt(u**2 + v**2) + sympy.Max(u, v**2), True),
        (sympy.log(sympy.exp(u) + sympy.exp(v)), True),
        (u**4 + u**2 - u * v + v**2, True),
        (u**2 + v**2 - (2 + Rational(1, 10**30)) * u * v, False),
        (u * abs(u), False),
        (u**-2, False),
        (sympy.Min(u, v), False),
        (sympy.sqrt(abs(u)), False),
        (sympy.sqrt(u**2 - v**2), False),
        (abs(u**2 - 1), False),
    ],
)
def test_convexity(expression, convex):
    assert Convexity(Shapes([u, v]), Region(), {u: S(2), v: S(1)}).convex(rebuilt(expression)) is convex


def test_intervals_hold_the_true_values():
    random = np.random.default_rng(0)
    functions = [sympy.exp, sympy.log, sympy.sin, sympy.tan, sympy.atan, sympy.acos, sympy.tanh, sympy.cbrt]
    for function in functions:
        low, at, high = (Rational(int(k), 1000) for k in np.sort(random.integers(1, 999, 3)))
        for box in ((low, high), (at, at)):
            lower, upper = ends(Intervals({u: box})(rebuilt(function(u)) - u**3))
            assert lower <= Rational((function(at) - at**3).evalf(100)) <= upper


def test_signs_and_questions_to_z3_are_exact():
    nested = sympy.sqrt(5 + 2 * sympy.sqrt(6)) - sympy.sqrt(2) - sympy.sqrt(3)
    assert [sign_of(nested + Rational(k, 10**200)) for k in (-1, 0, 1)] == [-1, 0, 1]
    assert satisfy([Sign(sympy.sqrt(u), "<"), Sign(u, ">=")], 5) is None
    assert satisfy([Sign(2 - sympy.sqrt(u), ">="), Sign(u - 4, ">")], 5) is None
    assert satisfy([Sign(2 - sympy.sqrt(u), ">="), Sign(u - 4, ">=")], 5) == {u: 4}
    assert satisfy([Sign(u**2 - 2, "=="), Sign(u, "<")], 5) == {u: -sympy.sqrt(2)}


def joined_sources():
    """The text of each file that an exported script may hold."""
    paths = [
        path for path in files("vqep.verification.proofs.checker").iterdir() if path.name.endswith(".py")
    ]
    paths.append(files("vqep.expressions.atoms") / "inert.py")
    return {path.name: path.read_text(encoding="utf-8") for path in paths if path.name != "__init__.py"}


def top_level_names(file, source):
    """Each name that a file binds at its top level, with its origin: an outside import, or else the file."""
    origins = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            origins |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            # A script leaves out the imports of its own parts.
            if not node.level and node.module != "vqep.expressions.atoms":
                origins |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
        else:
            symbols = symtable.symtable(ast.unparse(node), file, "exec").get_symbols()
            origins |= {symbol.get_name(): file for symbol in symbols if symbol.is_assigned()}
    return origins


def clashes(sources):
    """The names that would have two meanings if the sources were one file."""
    origins = defaultdict(set)
    for file, source in sources.items():
        for name, origin in top_level_names(file, source).items():
            origins[name].add(origin)
    return sorted(name for name, found in origins.items() if len(found) > 1)


def test_the_checker_can_be_joined_into_one_file():
    sources = joined_sources()
    assert {"claim.py", "smt.py", "inert.py"} <= set(sources)
    # A script also defines `data`, and a stand-in for each elementary function that it uses.
    sources["script"] = "".join(f"{name} = None\n" for name in ["data", *stand_ins(sources)])
    assert clashes(sources) == []


def stand_ins(sources):
    """The members of the inert module that the sources use, and that it makes only when asked."""
    used = set(re.findall(r"\binert\.(\w+)", "".join(sources.values())))
    made = used - set(top_level_names("inert.py", sources["inert.py"]))
    assert "sin" in made
    return made


@pytest.mark.parametrize(
    "second",
    [
        "_size = 2",
        "_size: int = 2",
        "other, _size = 1, 2",
        "def _size(): pass",
        "class _size: pass",
        "for _size in (): pass",
        "from math import pi as _size",
    ],
)
def test_a_name_with_two_meanings_is_found(second):
    assert clashes({"a.py": "import math\n_size = 1", "b.py": f"import math\n{second}"}) == ["_size"]


def hidden_inert_names(source):
    """The names that a function uses as `inert.name` and also binds, so that a script would confuse them."""
    hidden = set()
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef):
            nodes = list(ast.walk(function))
            bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
            bound |= {
                node.id
                for node in nodes
                if isinstance(getattr(node, "ctx", None), ast.Store) and hasattr(node, "id")
            }
            hidden |= bound & set(re.findall(r"\binert\.(\w+)", ast.unparse(function)))
    return hidden


def test_no_variable_hides_an_inert_function_in_a_script():
    assert hidden_inert_names("def f(u):\n sign = 1\n return inert.sign(u)") == {"sign"}
    assert hidden_inert_names("\n".join(joined_sources().values())) == set()


@pytest.mark.parametrize(
    ("keys", "point", "assuming", "fault"),
    [
        (
            {"objectives": "lambda*(x1^2 - 2*sqrt(2)*x1) + abs(x2)", "parameters": {"lambda": 1}},
            ("sqrt(2)", 0),
            "lambda > 0",
            ("point=(sqrt(2),", "point=(sqrt(3),"),
        ),
        ({"objectives": "(x1^2 - 1)^2"}, 1, None, ("point=(Rational(1),", "point=(Rational(0),")),
        (
            {"objectives": "-x1^2", "lower": -1, "upper": 1},
            0,
            None,
            ("point=(Rational(0),", "point=(Rational(1),"),
        ),
        ({"operator": "exp(x1) + x1 - 3"}, result(0.79206), None, ("exp(x1) - 3", "exp(x1) - 4")),
    ],
)
def test_a_script_checks_the_proof_alone(keys, point, assuming, fault, tmp_path):
    proof = vqep.prove(vqep.define(**keys), point, assuming)
    script = proof.to_script()
    assert "vqep" not in script and fault[0] in script
    (tmp_path / "right.py").write_text(script)
    (tmp_path / "wrong.py").write_text(script.replace(*fault))
    both = (
        "import runpy, sys; sys.modules.update(vqep=None, spaces=None, scalarization=None);"
        "[runpy.run_path(name, run_name='__main__') for name in ('right.py', 'wrong.py')]"
    )
    run = subprocess.run([sys.executable, "-I", "-c", both], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (1, f"{proof.verdict}\n") and "The check failed" in run.stderr
