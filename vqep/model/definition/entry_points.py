"""`define` and `load`: from formulas to a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spaces.banach.base import BanachSpace
from spaces.banach.symmetric_matrices import order_of
from spaces.numerics.arrays import Array
from spaces.numerics.errors import EvaluationError, InputError
from spaces.prox.conflicts import Named
from spaces.sets.region import ConvexSet, Region, Stated
from spaces.sets.standard import Box, Product, Spectraplex
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.definition.constraints import feasible_sets, named_at, stated_at
from vqep.model.definition.display import rows
from vqep.model.definition.files import read_keys
from vqep.model.definition.formulation import formulate
from vqep.model.definition.keys import Keys, in_lower_case, problem_keys
from vqep.model.definition.maps import read_linear_map
from vqep.model.further_conditions import is_formula, linear_map
from vqep.model.problem import Problem
from vqep.notation.reading import items, located, shown
from vqep.notation.scope import Scope

# The rows of a plain problem's display that the formulas show better.
_ROWS_SHOWN_AS_FORMULAS = ("bifunction", "domain", "start")


class _Defined(Problem):
    """A problem that keeps its formulas, so that it can read them again in another space.

    Args:
        given: the keys of `define`.
        spectraplexes: the coordinates of each matrix that must be semidefinite with trace 1. A problem that
            is read again passes its own, since a space that is given as an object does not carry them.

    Attributes:
        _stated: the problem as graphs.
        _stated_conditions: how many of the `conditions` come from the keys. Those of later calls of `also`
            follow them.
    """

    def __init__(self, given: Keys, spectraplexes: list[range] | None = None) -> None:
        keys = problem_keys(given)
        try:
            # A value that is not finite is refused where it matters, so numpy need not warn of it.
            with np.errstate(all="ignore"):
                stated = formulate(keys)
                sets = feasible_sets(stated)
                bifunction = FormulaBifunction(stated.bifunction, sets.convexity)
        except EvaluationError as error:
            # No point of the user's has been evaluated yet, so the fault lies in the problem's own numbers.
            raise InputError(f"{error}. Rescale the problem's numbers.") from None
        if spectraplexes:
            stated.scope.spectraplexes = spectraplexes
        domain = sets.domain
        for coordinates in stated.scope.spectraplexes:
            matrices = _spectraplex_at(coordinates, stated.space.n)
            if domain is None:
                domain = matrices
            else:
                domain = domain & matrices
        super().__init__(
            bifunction,
            domain,
            moving=sets.moving,
            space=stated.space,
            cone=stated.cone,
            x0=stated.x0,
            name=keys.get("name"),
            source=keys.get("source"),
            statement=stated.statement,
        )
        # The keys may be read again, after the caller has changed an array among them.
        self.formulas = deepcopy(keys)
        self.objectives = stated.objectives
        self._stated = stated
        self.conditions = self._with_further_conditions(keys).conditions
        self._stated_conditions = len(self.conditions)

    def stated_constraints(self, x: Array) -> tuple[Region, list[Stated]]:
        """The box of `lower` and `upper`, and the other constraints at x, each named by its own text."""
        return stated_at(self._stated, x)

    def _named_moving(self, x: Array) -> list[Named]:
        return named_at(self._stated, [g for g in self._stated.constraints if g.node.has_x], x)

    def alone(self) -> Problem:
        """The problem without its further conditions."""
        plain = super().alone()
        if isinstance(plain, _Defined) and plain is not self:
            # The conditions leave the keys too, or reading these again would bring them back.
            plain.formulas = {
                key: value for key, value in self.formulas.items() if key not in ("fixed_point", "also")
            }
            plain._stated_conditions = 0
        return plain

    def _names(self) -> Scope:
        return self._stated.scope

    def _latex_rows(self) -> list[tuple[str, str]]:
        lines: list[tuple[str, str]] = list(rows(self.formulas, self._stated.scope))
        for label, formula in super()._latex_rows():
            if label not in _ROWS_SHOWN_AS_FORMULAS:
                lines.append((label, formula))
        return lines

    def in_space(self, space: BanachSpace) -> Problem:
        """The same formulas, with the `norm`, `dot`, `J` and nodes of another space of this dimension."""
        moved = super().in_space(space)  # This also checks the argument.
        if _same_for_formulas(space, self.space):
            return moved
        return redefined(self, space=space)

    def _with_further_conditions(self, keys: Keys) -> Problem:
        """This problem with the conditions of the keys `fixed_point` and `also`."""
        problem: Problem = self
        if "fixed_point" in keys:
            problem = problem.also(fixed_point=keys["fixed_point"])
        if "also" not in keys:
            return problem
        for entry, place in items(keys["also"], "also"):
            with located(place):
                if isinstance(entry, Problem):
                    problem = problem.also(entry)
                elif isinstance(entry, Mapping):
                    problem = self._with_table(problem, entry, keys)
                else:
                    raise InputError(f"Expected a table with the keys of a problem, not {shown(entry)}.")
        return problem

    def _with_table(self, problem: Problem, entry: Keys, keys: Keys) -> Problem:
        """Return `problem` with the condition that one table under `also` states.

        The condition is that x is a fixed point of a map, or solves a further problem. If the table has a
        linear map A under `through`, it is A x that must solve that problem.

        Args:
            problem: this problem, with the conditions that have been read so far.
            entry: the table. Its own keys override those that it inherits.
            keys: this problem's. The table inherits their parameters, and their space too, unless A leads
                to another dimension.
        """
        own = in_lower_case(entry)
        if set(own) == {"fixed_point"}:
            return problem.also(fixed_point=own["fixed_point"])
        if "also" in own:
            raise InputError("A further problem has no also of its own. List it beside this one.")

        A = own.pop("through", None)
        size = self.n
        if A is not None:
            if is_formula(A):
                A = read_linear_map(A, self._names())
            A = linear_map(A, self.n, "through")
            size = A.shape[0]

        inherited = {"n": size}
        if size == self.n and "space" in keys:
            inherited["space"] = keys["space"]
        own_parameters = own.get("parameters", {})
        if isinstance(own_parameters, Mapping):  # Anything else is refused when the table is read.
            own["parameters"] = {**keys.get("parameters", {}), **own_parameters}
        return problem.also(_Defined(inherited | own), through=A)


def _spectraplex_at(coordinates: range, n: int) -> ConvexSet:
    """The points of R^n that have a semidefinite matrix of trace 1 in these coordinates."""
    factors: list[ConvexSet] = []
    if coordinates.start > 0:
        factors.append(Box(np.full(coordinates.start, -np.inf)))
    factors.append(Spectraplex(order_of(len(coordinates))))
    if coordinates.stop < n:
        factors.append(Box(np.full(n - coordinates.stop, -np.inf)))
    return Product(*factors)


def _same_for_formulas(first: BanachSpace, second: BanachSpace) -> bool:
    """Whether every formula means the same in two spaces."""
    if first != second:
        return False
    # Equal spaces have the same norm, but their nodes may differ, as those on [0, 1] and on [1, 2] do.
    return all(getattr(first, key, None) == getattr(second, key, None) for key in ("interval", "shape"))


def redefined(problem: Problem, **changes: object) -> Problem:
    """A problem that was given by formulas, read again with some keys changed."""
    assert isinstance(problem, _Defined)
    # The name may have been set since, as `load` does.
    keys = {**problem.formulas, "name": problem.name, "source": problem.source, **changes}
    new = _Defined(keys, problem._stated.scope.spectraplexes)
    # The conditions that calls of `also` have added are in no key, so they are carried over.
    added_later = problem.conditions[problem._stated_conditions :]
    new.conditions += problem._carried(added_later, new)
    return new


def define(**keys: Any) -> Problem:
    """The problem that formulas state. A formula is text, LaTeX or a sympy expression in x1..xn and y1..yn.

    Exactly one of the first four keys is given.

    Keys:
        bifunction: f, one formula or a list.
        operator: F, for f = <F(x), y - x>.
        objectives: G, for f = G(y) - G(x).
        players: tables with `variables`, `cost` and optional `constraints`; f is the Nikaido-Isoda function.
            One with `for`, such as "i in 1..n", is a family of players.
        lower, upper: a number or a list.
        constraints: relations with <=, >= or ==. One that holds both x and y moves with x.
        parameters: named numbers, vectors and matrices, and functions such as "K(t, s)".
        cone: "orthant", "lorentz", "psd", {"generators": rows} or a `Cone`.
        space: a table such as {"kind": "lp", "p": 3}, or a `BanachSpace`.
        fixed_point: a map S, as a formula in x, that must also fix the solution.
        also: tables with these keys, for problems that x must also solve; or A x, with the key `through`.
        n, x0, name, source: optional; n is inferred where it can be.

    Example:
        define(operator=["x1 - 10", "x2 - 10"], lower=0, constraints=["y1 + x2 <= 10", "x1 + y2 <= 10"])
    """
    return _Defined(keys)


def load(path: str | PathLike[str]) -> Problem:
    """The problem in a TOML file with the keys of `define`. Its name defaults to the file's."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"load needs the path of a problem file, not {shown(path)}.")
    file = Path(path)
    try:
        problem = _Defined(read_keys(file))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if not problem.name:
        problem.name = file.stem
    return problem
