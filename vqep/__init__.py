"""Certified solutions of vector quasi-equilibrium problems in Hilbert and Banach spaces."""

# ruff: noqa: E402
from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from vqep.version import __version__ as __version__

# Looked up without importing it, since a foreign package may do anything when it is imported.
_spaces = _find_spec("spaces")
_origin = _spaces and _spaces.origin
if not _origin or not _Path(_origin).with_name("part_of_vqep.py").exists():
    raise ImportError(
        f"vqep needs its own package 'spaces', but found an unrelated one ({_origin}). Another project on "
        "PyPI installs a package of that name, and the two cannot share an environment. Uninstall it "
        "and install vqep again, or rename your own file or folder called spaces."
    )

from scalarization import Cone, Gerstewitz, LinearScalarization, LorentzCone, Orthant, PolyhedralCone, PSDCone
from spaces import (
    L2,
    Ball,
    BanachSpace,
    Box,
    Burg,
    ConvexSet,
    CvxpySet,
    EmptySetError,
    Entropy,
    Error,
    Euclidean,
    EvaluationError,
    FermiDirac,
    FunctionLp,
    Generator,
    Halfspace,
    Hellinger,
    Hilbert,
    Hull,
    InputError,
    LogDet,
    Polyhedron,
    PowerNorm,
    Product,
    ProductSpace,
    SequenceLp,
    Simplex,
    Sobolev,
    Space,
    Spectraplex,
    Sublevel,
    SubproblemError,
    SymbolicGenerator,
    SymmetricMatrices,
    Tsallis,
    VonNeumann,
)
from spaces.numerics.errors import Breakdown
from vqep.driver.resolvents import resolvent
from vqep.driver.result import History, Result, Status
from vqep.driver.solving import solve
from vqep.driver.stopping import State
from vqep.methods import available_methods
from vqep.methods.base import Method, StepBelow, Trial
from vqep.methods.operations import Operations
from vqep.model.bifunctions.base import Bifunction, Stack
from vqep.model.bifunctions.black_boxes import CallableBifunction, CvxpyBifunction
from vqep.model.bifunctions.operators import AffineOperator, Operator, QuadraticBifunction
from vqep.model.bifunctions.penalties import NormPenalty
from vqep.model.concepts import Concept
from vqep.model.problem import Problem
from vqep.verification.certificate import Certificate, certify

if _TYPE_CHECKING:
    from vqep import catalog, plots
    from vqep.model.bifunctions.formulas import SymbolicBifunction
    from vqep.model.definition.entry_points import define, load
    from vqep.studies import Comparison, SolutionSet, compare, gap_function, pareto_front, solution_set
    from vqep.verification.audits import Audit, Finding, audit
    from vqep.verification.gradients import GradientCheck, check_gradient
    from vqep.verification.proofs import Proof, Verdict, prove

# These load on first use, since some of them bring in sympy, z3 or matplotlib.
_LATER = {
    "vqep.model.bifunctions.formulas": ["SymbolicBifunction"],
    "vqep.model.definition.entry_points": ["define", "load"],
    "vqep.studies": ["Comparison", "SolutionSet", "compare", "gap_function", "pareto_front", "solution_set"],
    "vqep.verification.audits": ["Audit", "Finding", "audit"],
    "vqep.verification.gradients": ["GradientCheck", "check_gradient"],
    "vqep.verification.proofs": ["Proof", "Verdict", "prove"],
}

__all__ = [
    "L2", "AffineOperator", "Audit", "Ball", "Bifunction", "Box", "Breakdown", "Burg", "CallableBifunction",
    "Certificate", "Concept", "Cone", "ConvexSet", "CvxpyBifunction", "CvxpySet", "EmptySetError", "Entropy",
    "Error", "Euclidean", "EvaluationError", "Finding", "FunctionLp", "Generator", "Gerstewitz",
    "GradientCheck", "Halfspace", "Hilbert", "History", "Hull", "InputError", "LinearScalarization",
    "LorentzCone", "Method", "NormPenalty", "Operations", "Operator", "Orthant", "PSDCone", "PolyhedralCone",
    "Polyhedron", "PowerNorm", "Problem", "Product", "Proof", "QuadraticBifunction", "Result", "SequenceLp",
    "Simplex", "Space", "Stack", "State", "Status", "StepBelow", "Sublevel", "SubproblemError",
    "SymbolicBifunction", "SymbolicGenerator", "Trial", "Verdict", "audit", "available_methods", "certify",
    "check_gradient", "define", "load", "prove", "solve", "Comparison", "SolutionSet", "catalog", "compare",
    "plots", "solution_set", "pareto_front", "gap_function", "BanachSpace", "FermiDirac", "Hellinger",
    "LogDet", "ProductSpace", "Sobolev", "Spectraplex", "SymmetricMatrices", "Tsallis", "VonNeumann",
    "resolvent",
]  # fmt: skip


def __getattr__(name: str) -> _Any:
    if name in ("catalog", "plots"):
        return _import_module(f"vqep.{name}")
    for module, names in _LATER.items():
        if name in names:
            globals()[name] = value = getattr(_import_module(module), name)
            return value
    raise AttributeError(f"module 'vqep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
