"""What the convergence theorem of each method assumes."""

from collections.abc import Collection

# The assumptions that families of theorems share.
_BASE = ("diagonal", "convex", "dual")
_SCALAR = (*_BASE, "scalar", "hilbert")
_VARIATIONAL = (*_SCALAR, "operator", "fixed")
_MOVING = (*_SCALAR, "pseudomonotone", "common")

# Besides the audited hypotheses: "scalar" (m = 1), "hilbert", "operator" (f is affine in y), "fixed" (T is),
# and "common" (a solution lies in every T(x)). "quasiconvex-projection" is absent because its published
# theorem rests on a false lemma, and "inertial-subgradient-extragradient" because it cites none. An audit
# examines F on K only, so it cannot vouch for "reflected-gradient", which needs a monotone F on the whole
# space, or for "anchored-extragradient", whose theorem has no constraints.
THEOREMS = {
    "seml": (*_BASE, "reflexive"),
    "vector-extragradient": (*_BASE, "fixed", "pseudomonotone"),
    "vector-halpern": (*_BASE, "fixed", "pseudomonotone"),
    "extragradient": (*_SCALAR, "fixed", "pseudomonotone"),
    "armijo-extragradient": (*_VARIATIONAL, "monotone"),
    # Thang and Le's Theorem 16 and Proposition 18, which weaken the pseudomonotonicity of their Theorem 15.
    "adaptive-extragradient": (*_SCALAR, "quasimonotone", "common"),
    "adaptive-mann": (*_MOVING, "reflexive"),
    "expansive-projection": (*_MOVING, "reflexive"),
    "hybrid-extragradient": (*_MOVING, "reflexive"),
    "proximal-point": (*_MOVING, "monotone"),
    "linesearch-projection": (*_SCALAR, "fixed"),
    "shrinking-projection": (*_SCALAR, "fixed"),
    "anchored-projection": _VARIATIONAL,
    "double-projection": _VARIATIONAL,
    "projected-gradient": (*_VARIATIONAL, "strongly monotone"),
    "tseng": (*_VARIATIONAL, "monotone"),
    "forward-reflected": (*_VARIATIONAL, "monotone"),
    "golden-ratio": (*_VARIATIONAL, "monotone"),
    # Popov wrote of saddle points; his theorem is usually stated, as here, for a monotone operator.
    "popov": (*_VARIATIONAL, "monotone"),
    "subgradient-extragradient": (*_VARIATIONAL, "monotone"),
    "projection-contraction": (*_VARIATIONAL, "monotone"),
    "shrinking-resolvent": (*_BASE, "scalar", "fixed", "monotone"),
}


def covered(facts: Collection[str]) -> tuple[str, ...]:
    """The methods whose theorems assume only these facts."""
    known = set(facts)
    return tuple(method for method, assumptions in THEOREMS.items() if known.issuperset(assumptions))
