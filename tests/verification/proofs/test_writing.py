"""What a written proof tells its reader, as text and as LaTeX."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

import vqep
from vqep.notation.typesetting import latex_text


@pytest.fixture(scope="module")
def proofs():
    def prove(point, assuming=None, **keys):
        return vqep.prove(vqep.define(**keys), point, assuming)

    t, near = sympy.Symbol("t"), SimpleNamespace(x=np.array([0.79206]), solved=True, certificate=None)
    cone = {"generators": [[1, 0], ["a - 2", 1]]}
    return {
        "moving": vqep.prove(vqep.catalog.get("seml-4.5"), [5, 5], "a > 0"),
        "kink": prove([0], objectives="max(x1, 0) + exp(x1^2)"),
        "smooth": prove([1], objectives="max(x1, 0) + x1^2 - 3*x1"),
        "box": prove(near, operator="exp(x1) + x1 - 3"),
        "root": prove([sympy.CRootOf(t**5 + t - 3, 0)], operator="x1^5 + x1 - 3"),
        "greek": prove(["λ"], "λ > 0", operator="μ_rate*(x1 - λ)", parameters={"λ": 1, "μ_rate": 2}),
        "cone": prove([0], "a > 1", objectives=["x1", "-x1"], parameters={"a": 3}, cone=cone, lower=0),
        "decision": prove([1], objectives="(x1^2 - 1)^2"),
        "long": prove([sympy.Rational(7**150 + 1, 7**150)] * 8, objectives="sum(x)^3 + sqrt(sum(x^4))", n=8),
    }


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        (
            "moving",
            ["whenever a > 0, with b = ", "f2(x, y) = ", "1 <= y2 <= 10", "g1(x, y) = -y1 - y2 + max("],
        ),
        ("moving", ["L(y) = 30*a*(y1 - 5)^2 + 30*a*(y2 - 5)^2", "(60*a, 60*a)"]),
        ("kink", ["0 is a subgradient of L", "a maximum of convex functions", "the exponential of a convex"]),
        ("smooth", ["The gradient of L at x is exactly 0"]),
        ("box", ["x1 + exp(x1) - 3 = 0", "0.7920599684306770014"]),
        ("root", ["is real root number 1, from the left, of t^5 + t - 3"]),
        ("cone", ["under the fixed cone with the generators ((1, 0), (1, 1))"]),
        ("decision", ["f(x, y) = (y1^2 - 1)^2", "z3 shows"]),
    ],
)
def test_a_proof_says(proofs, name, phrases):
    assert [phrase for phrase in phrases if phrase not in str(proofs[name])] == []


def test_latex_is_plain_ascii_in_ordinary_notation(proofs):
    # An unknown verdict shows no formulas, and would pass whatever the notation.
    assert [name for name, proof in proofs.items() if proof.verdict == "unknown"] == []
    text = "".join(proof.to_latex() for proof in proofs.values())
    assert text.isascii() and r"\lambda" in text and r"\max" in text
    assert not any(name in text for name in ("CRootOf", "Max", "Abs", "**"))
    assert latex_text("Díaz ≤ β_2 & 中") == r"D\'{i}az $\le$ $\beta$\_2 \& [U+4E2D]"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_an_article_page(proofs, tmp_path):
    body = "".join(proof.to_latex() for proof in proofs.values())
    document = rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "proofs.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "proofs.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "Overfull" not in run.stdout, run.stdout


def test_a_witness_has_a_margin_that_a_reader_can_see():
    problem = vqep.define(objectives=["sqrt(2)*x1 + sqrt(3)*x2", "-sqrt(6)*x1 - 3*x2"])
    proof = vqep.prove(problem, [0, 0], concept="strong")
    assert problem.value([0, 0], [float(entry) for entry in proof.witness]).min() < -1e-3


def test_a_box_may_fix_a_coordinate_at_a_transcendental_number():
    problem = vqep.define(operator=["x1 - exp(1/2)", "exp(x2) + x2 - 3"])
    proof = vqep.prove(problem, vqep.solve(problem))
    assert proof.verdict == "enclosed" and "1.6487212707001281468" in str(proof)
