"""The methods, one a file, and their names."""

from collections.abc import Mapping
from dataclasses import fields, replace

from spaces.numerics.errors import InputError, unknown_name
from vqep.methods.base import Method
from vqep.methods.common_solutions.shrinking_resolvent import ShrinkingResolvent
from vqep.methods.common_solutions.split_resolvent import SplitResolvent
from vqep.methods.extragradient.adaptive_extragradient import AdaptiveExtragradient
from vqep.methods.extragradient.adaptive_mann import AdaptiveMann
from vqep.methods.extragradient.anchored_extragradient import AnchoredExtragradient
from vqep.methods.extragradient.armijo_extragradient import ArmijoExtragradient
from vqep.methods.extragradient.classical import Extragradient
from vqep.methods.extragradient.hybrid_extragradient import HybridExtragradient
from vqep.methods.extragradient.inertial_subgradient_extragradient import InertialSubgradientExtragradient
from vqep.methods.extragradient.popov import Popov
from vqep.methods.extragradient.subgradient_extragradient import SubgradientExtragradient
from vqep.methods.newton.method import Newton
from vqep.methods.projection.anchored_projection import AnchoredProjection
from vqep.methods.projection.double_projection import DoubleProjection
from vqep.methods.projection.expansive_projection import ExpansiveProjection
from vqep.methods.projection.linesearch_projection import LinesearchProjection
from vqep.methods.projection.projection_contraction import ProjectionContraction
from vqep.methods.projection.quasiconvex_projection import QuasiconvexProjection
from vqep.methods.projection.shrinking_projection import ShrinkingProjection
from vqep.methods.splitting.forward_reflected import ForwardReflected
from vqep.methods.splitting.golden_ratio import GoldenRatio
from vqep.methods.splitting.projected_gradient import ProjectedGradient
from vqep.methods.splitting.proximal_point import ProximalPoint
from vqep.methods.splitting.reflected_gradient import ReflectedGradient
from vqep.methods.splitting.tseng import Tseng
from vqep.methods.vector.seml import SEML
from vqep.methods.vector.vector_extragradient import VectorExtragradient
from vqep.methods.vector.vector_halpern import VectorHalpern

_CLASSES: tuple[type[Method], ...] = (
    Newton,
    SEML,
    VectorExtragradient,
    VectorHalpern,
    Extragradient,
    ArmijoExtragradient,
    AdaptiveExtragradient,
    AdaptiveMann,
    LinesearchProjection,
    QuasiconvexProjection,
    ExpansiveProjection,
    AnchoredProjection,
    DoubleProjection,
    ShrinkingProjection,
    HybridExtragradient,
    ProximalPoint,
    ProjectedGradient,
    Tseng,
    ForwardReflected,
    GoldenRatio,
    Popov,
    ReflectedGradient,
    SubgradientExtragradient,
    InertialSubgradientExtragradient,
    ProjectionContraction,
    AnchoredExtragradient,
    ShrinkingResolvent,
    SplitResolvent,
)
METHODS = {kind.name: kind for kind in _CLASSES}

# A misspelt argument of `solve` arrives here as an option, so these names are among the suggestions.
_ARGUMENTS_OF_SOLVE = [
    "x0",
    "method",
    "tol",
    "max_iter",
    "time_limit",
    "weights",
    "generator",
    "stop",
    "callback",
]


def available_methods() -> list[str]:
    """The names that `solve` takes as its `method`."""
    return ["auto", *METHODS]


def method_from(given: object, options: Mapping[str, object]) -> Method | None:
    """The method that a name, a class or an object stands for, with these parameters; None for "auto"."""
    method = _look_up(given)
    if method is None:
        _check_options(options, "auto", [])
        return None
    _check_options(options, method.name, [parameter.name for parameter in fields(method)])
    if isinstance(method, type):
        return method(**options)
    if options:
        return replace(method, **options)
    return method


def _look_up(given: object) -> Method | type[Method] | None:
    """The class that a name stands for, or None for "auto". A method or its class is returned as it is."""
    if isinstance(given, str):
        name = given.strip().lower().replace("_", "-")
        if name not in available_methods():
            raise unknown_name("method", given, available_methods())
        return METHODS.get(name)
    if isinstance(given, Method):
        return given
    if isinstance(given, type) and issubclass(given, Method):
        return given
    raise InputError(f"method must be a name from vqep.available_methods() or a vqep.Method, not {given!r}.")


def _check_options(options: Mapping[str, object], method_name: str, parameters: list[str]) -> None:
    """Raise `InputError` for the first option that is not among the method's parameters."""
    for option in options:
        if option not in parameters:
            raise unknown_name(f"option of {method_name},", option, parameters + _ARGUMENTS_OF_SOLVE)
