"""The methods, one a file, and their names."""

from dataclasses import fields, replace
from typing import Any

from spaces.numerics.errors import InputError, unknown_name
from vqep.methods.adaptive_extragradient import AdaptiveExtragradient
from vqep.methods.adaptive_mann import AdaptiveMann
from vqep.methods.anchored_extragradient import AnchoredExtragradient
from vqep.methods.anchored_projection import AnchoredProjection
from vqep.methods.armijo_extragradient import ArmijoExtragradient
from vqep.methods.base import Method
from vqep.methods.double_projection import DoubleProjection
from vqep.methods.expansive_projection import ExpansiveProjection
from vqep.methods.extragradient import Extragradient
from vqep.methods.forward_reflected import ForwardReflected
from vqep.methods.golden_ratio import GoldenRatio
from vqep.methods.hybrid_extragradient import HybridExtragradient
from vqep.methods.inertial_subgradient_extragradient import InertialSubgradientExtragradient
from vqep.methods.linesearch_projection import LinesearchProjection
from vqep.methods.newton import Newton
from vqep.methods.popov import Popov
from vqep.methods.projected_gradient import ProjectedGradient
from vqep.methods.projection_contraction import ProjectionContraction
from vqep.methods.proximal_point import ProximalPoint
from vqep.methods.quasiconvex_projection import QuasiconvexProjection
from vqep.methods.reflected_gradient import ReflectedGradient
from vqep.methods.seml import SEML
from vqep.methods.shrinking_projection import ShrinkingProjection
from vqep.methods.shrinking_resolvent import ShrinkingResolvent
from vqep.methods.split_resolvent import SplitResolvent
from vqep.methods.subgradient_extragradient import SubgradientExtragradient
from vqep.methods.tseng import Tseng
from vqep.methods.vector_extragradient import VectorExtragradient
from vqep.methods.vector_halpern import VectorHalpern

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


def available_methods() -> list[str]:
    """The names that `solve` takes as its `method`."""
    return ["auto", *METHODS]


def method_from(given: Any, options: dict[str, Any]) -> Method | None:
    """The method that a name, a class or an object stands for, with these parameters; None for "auto"."""
    if isinstance(given, str):
        name = given.strip().lower().replace("_", "-")
        if name not in available_methods():
            raise unknown_name("method", given, available_methods())
        given = METHODS.get(name)
    elif not isinstance(given, Method) and not (isinstance(given, type) and issubclass(given, Method)):
        raise InputError(
            f"method must be a name from vqep.available_methods() or a vqep.Method, not {given!r}."
        )
    for option in options:
        if option not in (known := [parameter.name for parameter in fields(given)] if given else []):
            common = [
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
            raise unknown_name(f"option of {given.name if given else 'auto'},", option, known + common)
    if isinstance(given, type):
        return given(**options)
    return replace(given, **options) if options else given
