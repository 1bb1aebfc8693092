"""Changes to a planted problem that leave its solutions as they are."""

from dataclasses import replace

import numpy as np

import vqep
from tests.invariance.planted import SLACK_BOUND, Variable


def unchanged(planted, random):
    return planted


def _with_variable(planted, random, variable, cost):
    variables = (*planted.variables, variable)
    if random.integers(2):
        variables = (variable, *planted.variables)
    return replace(planted, variables=variables, added_cost=cost)


def large_variable(planted, random):
    return _with_variable(planted, random, Variable("added", -np.inf, np.inf, rest=1e8), "({added} - 1e8)^2")


def large_unused_variable(planted, random):
    return _with_variable(planted, random, Variable("added", 1e8, np.inf, rest=1e8), "0")


def costly_variable(planted, random):
    return _with_variable(planted, random, Variable("added", 0, 1), "1e8*{added}")


def _with_slack_bounds(planted, size):
    variables = []
    for variable in planted.variables:
        if variable.lower == -SLACK_BOUND:
            variable = variable._replace(lower=-size)
        if variable.upper == SLACK_BOUND:
            variable = variable._replace(upper=size)
        variables.append(variable)
    return replace(planted, variables=tuple(variables))


def huge_bounds(planted, random):
    return _with_slack_bounds(planted, 1e12)


def infinite_bounds(planted, random):
    return _with_slack_bounds(planted, np.inf)


def slack_moving_constraint(planted, random):
    level = random.choice(["100", "1e12"])
    return replace(planted, slack_constraints=(f"{{y_z1}} - {{y_z2}} + {{y_w}} <= {level} + {{z3}}/2",))


def slack_further_condition(planted, random):
    n = len(planted.variables)
    conditions = [
        ("fixed_point", lambda x: np.clip(x, -100, 100)),
        ("other", vqep.define(objectives="max(0, x1 - 100)^2", n=n, upper=1e12)),
    ]
    return replace(planted, further=(conditions[random.integers(2)],))


def permuted_variables(planted, random):
    """The players change places too. Reversal is the one permutation that keeps a spectraplex."""
    variables = planted.variables[::-1]
    if not planted.set.is_spectraplex:
        variables = tuple(variables[k] for k in random.permutation(len(variables)))
    return replace(planted, variables=variables, players_reversed=True)


def rescaled_variable(planted, random):
    """The entries of a spectraplex have no unit to choose, so there it is w that is rescaled."""
    variables = list(planted.variables)
    chosen = -1 if planted.set.is_spectraplex else random.integers(len(variables))
    variables[chosen] = variables[chosen]._replace(unit=random.choice([1e-3, 1e3]))
    return replace(planted, variables=tuple(variables))


def _restated(planted, M):
    return replace(planted, order=planted.order.restated(M), tilt=M @ planted.tilt)


def permuted_criteria(planted, random):
    return _restated(planted, planted.order.swap)


def mixed_criteria(planted, random):
    return _restated(planted, planted.order.mixing)


CHANGES = [
    unchanged,
    large_variable,
    large_unused_variable,
    costly_variable,
    huge_bounds,
    infinite_bounds,
    slack_moving_constraint,
    slack_further_condition,
    permuted_variables,
    rescaled_variable,
    permuted_criteria,
    mixed_criteria,
]
