"""Vector problems whose solutions are known under every concept.

The variables are z, in a set with a planted point s, and a number w. With t = w - shear @ (z - s),

    G(z, w) = (phi(z) + psi(t)) inner + t tilt.

Here `inner` lies inside the cone, and phi is convex and least over the set just at s. So every solution has
z = s, and what remains is a problem in the one variable t, whose solutions form an interval.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import vqep
from tests.invariance.orders import Order
from tests.invariance.sets import NAMES, Set, combination, eighths, offsets

CONCEPTS = ("weak", "efficient", "proper", "strong", "weak-dual", "dual")
SLACK_BOUND = 8.0


class Variable(NamedTuple):
    """A variable. The problem is stated in `unit` times it, and an added one is to be at `rest`."""

    name: str
    lower: float
    upper: float
    unit: float = 1.0
    rest: float = 0.0


@dataclass(frozen=True)
class Planted:
    """A problem as data, with its solutions.

    Attributes:
        phi, psi: formulas in {z1}, {z2} and {z3}, and in {t}.
        solutions: the interval of t for each concept that has solutions.
        trials: values of t at which to ask for a verdict.
        form: "objectives"; "players", of whom one has z and one w; or "bifunction", for the variational
            inequality of the derivative of G.
        added_cost: a formula in {added}, which is 0 at that variable's rest and positive elsewhere.
        further: the keys of `define` for further conditions.
    """

    order: Order
    set: Set
    variables: tuple[Variable, ...]
    phi: str
    psi: str
    tilt: np.ndarray
    solutions: dict[str, tuple[float, float]]
    trials: tuple[float, ...]
    shear: tuple[float, ...] = (0.0, 0.0, 0.0)
    form: str = "objectives"
    convex: bool = True
    added_cost: str = "0"
    slack_constraints: tuple[str, ...] = ()
    further: tuple[tuple[str, object], ...] = ()
    players_reversed: bool = False

    # The problem as vqep gets it.

    def problem(self):
        keys = {
            self.form: getattr(self, f"_{self.form}")(),
            "cone": self.order.cone,
            "lower": [v.unit * v.lower for v in self.variables],
            "upper": [v.unit * v.upper for v in self.variables],
            "constraints": [self._spelled(c) for c in self.set.constraints + self.slack_constraints],
        }
        if self.set.is_spectraplex:
            keys["space"] = self._space_with_spectraplex()
        problem = vqep.define(**keys)
        if self.set.cvxpy is not None:
            pick = np.array([[(v.name == name) / v.unit for v in self.variables] for name in NAMES])
            domain = problem.domain & vqep.CvxpySet(lambda y: self.set.cvxpy(pick @ y), problem.n)
            problem = vqep.Problem(problem.bifunction, domain, moving=problem.moving, cone=problem.cone)
        for key, condition in self.further:
            problem = problem.also(**{key: condition})
        return problem

    def _space_with_spectraplex(self):
        parts = []
        for variable in self.variables:
            if variable.name == "z2":
                parts.append({"kind": "spectraplex", "k": 2})
            elif variable.name not in NAMES:
                parts.append({"kind": "lp", "p": 2, "n": 1})
        return {"kind": "product", "parts": parts}

    def _t(self, side=""):
        if not any(self.shear):
            return f"{{{side}w}}"
        return f"({{{side}w}} - {combination(self.shear, offsets(self.set.point, side))})"

    def _spelled(self, formula):
        names = {}
        for index, variable in enumerate(self.variables, 1):
            for side, letter in (("", "x"), ("y_", "y")):
                names[side + variable.name] = f"{letter}{index}"
                if variable.unit != 1:
                    names[side + variable.name] = f"({letter}{index}/{variable.unit})"
        return formula.replace("{t}", self._t()).replace("{y_t}", self._t("y_")).format(**names)

    def _criteria(self, along_inner, along_tilt):
        factors = zip(self.order.inner, self.tilt)
        return [self._spelled(combination(pair, [f"({along_inner})", along_tilt])) for pair in factors]

    def _objectives(self):
        return self._criteria(f"{self.phi} + {self.psi} + {self.added_cost}", "{t}")

    def _players(self):
        first = {"variables": [], "cost": self._criteria(self.phi, "0")}
        second = {"variables": [], "cost": self._criteria(f"{self.psi} + {self.added_cost}", "{t}")}
        for index, variable in enumerate(self.variables, 1):
            owner = first if variable.name in NAMES else second
            owner["variables"].append(f"x{index}")
        return [second, first] if self.players_reversed else [first, second]

    def _bifunction(self):
        slopes = [f"({u} - {entry})" for u, entry in zip(offsets(self.set.point), self.set.normal)]
        moves = [f"({{y_{name}}} - {{{name}}})" for name in NAMES]
        added = f"({self.added_cost.replace('{added}', '{y_added}')}) - ({self.added_cost})"
        return self._criteria(
            f"{combination(slopes, moves)} + {{t}}*({{y_t}} - {{t}}) + {added}", "({y_t} - {t})"
        )

    # The truth.

    def point(self, z, t):
        """The x with these z and t, and any added variable at rest."""
        entries = dict(zip(NAMES, z), w=t + (z - self.set.point) @ self.shear)
        return np.array([v.unit * entries.get(v.name, v.rest) for v in self.variables])

    def z_and_t(self, x):
        entries = {v.name: entry / v.unit for v, entry in zip(self.variables, x)}
        z = np.array([entries[name] for name in NAMES])
        return z, entries["w"] - (z - self.set.point) @ self.shear

    def error(self, x, concept):
        """How far each entry of x is from a solution, in the larger of the planted and the stated unit."""
        _, t = self.z_and_t(x)
        nearest = self.point(self.set.point, np.clip(t, *self.solutions[concept]))
        errors = [abs(miss) / max(v.unit, 1) for v, miss in zip(self.variables, x - nearest)]
        counts = [v.name != "added" or self.added_cost != "0" for v in self.variables]
        return np.array(errors)[counts]

    def values(self, z, t):
        """G, by Python's own arithmetic."""
        formula = f"{self.phi} + {self.psi}".format(t="t", z1="z[0]", z2="z[1]", z3="z[2]")
        cost = eval(formula.replace("^", "**"), {"z": z, "t": t, "norm": np.linalg.norm})
        return cost * self.order.inner + t * self.tilt

    def least(self, function):
        """The least value of a function of t, which is unimodal where the weak solutions lie."""
        low, high = self.solutions["weak"]
        inside = minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-10})
        return min(function(low), function(high), inside.fun)

    def gap(self, z, t):
        """The gap function, unless the form is "bifunction"."""
        reply = self.set.best_reply(z)
        return -self.least(lambda y: self.order.height(self.values(reply, y) - self.values(z, t)))


def _bowl(order, set_, w_lower, w_upper, **rest):
    """The planted problem with phi = |z - s|^2 / 2 - normal @ (z - s)."""
    variables = [Variable(name, set_.lower.get(name, -SLACK_BOUND), SLACK_BOUND) for name in NAMES]
    u = offsets(set_.point)
    phi = f"({u[0]}^2 + {u[1]}^2 + {u[2]}^2)/2 - {combination(set_.normal, u)}"
    return Planted(order, set_, (*variables, Variable("w", w_lower, w_upper)), phi, **rest)


def edge(random, order, draw_set):
    """t in [0, 1] raises G along an edge of the cone. Every t is a weak solution, and only 0 is efficient."""
    solutions = dict.fromkeys(CONCEPTS, (0, 0)) | {"weak": (0, 1), "weak-dual": (0, 1)}
    set_ = draw_set(random, False)
    return _bowl(order, set_, 0, 1, psi="0", tilt=order.edges[0], solutions=solutions, trials=(0, 0.5))


def trade_off(random, order, draw_set):
    """With psi = t^2 / 2, the weight c supports t = -(c @ tilt) / (c @ inner). No point is ideal."""
    tilt = order.edges[0] - order.edges[1]
    supported = -(order.duals @ tilt) / (order.duals @ order.inner)
    low = supported.min()
    high = supported.max()
    return _bowl(
        order,
        draw_set(random, False),
        -SLACK_BOUND,
        SLACK_BOUND,
        psi="{t}^2/2",
        tilt=tilt,
        solutions=dict.fromkeys(("weak", "efficient", "proper", "weak-dual"), (low, high)),
        trials=(0, 0.75 * low, high + 0.125),
        shear=tuple(eighths(random) / 4),
    )


def kinks(random, order, draw_set):
    """The trade-off, with s on the kinks of an absolute value and of a norm."""
    smooth = trade_off(random, order, draw_set)
    u1, u2, u3 = offsets(smooth.set.point)
    return replace(smooth, phi=f"{smooth.phi} + abs({u1})/2 + norm([{u2}, {u3}], 2)/4")


def game(random, order, draw_set):
    return replace(trade_off(random, order, draw_set), form="players")


def inequality(random, order, draw_set):
    return replace(trade_off(random, order, draw_set), form="bifunction")


def linear(random, order, draw_set):
    """Linear criteria, whose front is a segment."""
    set_ = draw_set(random, True)
    solutions = dict.fromkeys(("weak", "efficient", "proper", "weak-dual"), (-1, 1))
    tilt = order.edges[0] - order.edges[1]
    planted = _bowl(order, set_, -1, 1, psi="0", tilt=tilt, solutions=solutions, trials=(0.25, 1))
    return replace(planted, phi=combination(-set_.normal, offsets(set_.point)))


def wells(random, order, draw_set):
    """psi has the slope 12 (t^2 - 1) (t - 1/4): its least value is at -1, and 1 is only a local minimiser."""
    return _bowl(
        order,
        draw_set(random, False),
        -SLACK_BOUND,
        SLACK_BOUND,
        psi="3*{t}^4 - {t}^3 - 6*{t}^2 + 3*{t}",
        tilt=0 * order.inner,
        solutions=dict.fromkeys(CONCEPTS, (-1, -1)),
        trials=(-1, 0.25, 1),
        convex=False,
    )


SHAPES = [edge, trade_off, kinks, game, inequality, linear, wells]
