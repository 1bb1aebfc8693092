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
from spaces.sets.region import Region, Stated
from spaces.sets.standard import Box, Product, Spectraplex
from vqep.model.bifunctions.formulas import FormulaBifunction
from vqep.model.definition.constraints import feasible_sets, stated_at
from vqep.model.definition.display import rows
from vqep.model.definition.files import read_keys
from vqep.model.definition.formulation import formulate
from vqep.model.definition.keys import problem_keys
from vqep.model.definition.maps import read_linear_map
from vqep.model.further_conditions import is_formula, linear_map
from vqep.model.problem import Problem
from vqep.notation.reading import items, located, shown
from vqep.notation.scope import Scope


class _Defined(Problem):
    """A problem that keeps its formulas, so that it can read them again in another space."""

    def __init__(self, given: Mapping[str, Any], spectraplexes: list[range] | None = None) -> None:
        keys = problem_keys(given)
        try:
            with np.errstate(all="ignore"):
                stated = formulate(keys)
                domain, moving, convexity = feasible_sets(stated)
                bifunction = FormulaBifunction(stated.bifunction, convexity)
        except EvaluationError as error:
            raise InputError(f"{error}. Rescale the problem's numbers.") from None
        stated.scope.spectraplexes = spectraplexes or stated.scope.spectraplexes
        for at in stated.scope.spectraplexes:
            before, after = (
                [Box(np.full(k, -np.inf))] if k else [] for k in (at.start, stated.space.n - at.stop)
            )
            factor = Product(*before, Spectraplex(order_of(len(at))), *after)
            domain = factor if domain is None else domain & factor
        super().__init__(
            bifunction,
            domain,
            moving=moving,
            space=stated.space,
            cone=stated.cone,
            x0=stated.x0,
            name=keys.get("name"),
            source=keys.get("source"),
            statement=stated.statement,
        )
        self.formulas, self.objectives, self._stated = deepcopy(keys), stated.objectives, stated
        self.conditions = self._further(keys).conditions
        self._stated_conditions = len(self.conditions)

    def stated_constraints(self, x: Array) -> tuple[Region, list[Stated]]:
        return stated_at(self._stated, x)

    def alone(self) -> Problem:
        plain = super().alone()
        if isinstance(plain, _Defined) and plain is not self:
            plain.formulas = {
                key: value for key, value in self.formulas.items() if key not in ("fixed_point", "also")
            }
            plain._stated_conditions = 0
        return plain

    def _names(self) -> Scope:
        return self._stated.scope

    def _latex_rows(self) -> list[tuple[str, str]]:
        told = ("bifunction", "domain", "start")
        return [
            *rows(self.formulas, self._stated.scope),
            *(r for r in super()._latex_rows() if r[0] not in told),
        ]

    def in_space(self, space: BanachSpace) -> Problem:
        """The same formulas, with the `norm`, `dot`, `J` and nodes of another space of this dimension."""
        moved = super().in_space(space)
        if space == self.space and all(
            getattr(space, key, None) == getattr(self.space, key, None) for key in ("interval", "shape")
        ):
            return moved
        return redefined(self, space=space)

    def _further(self, keys: Mapping[str, Any]) -> Problem:
        """With the conditions of the keys `fixed_point` and `also`."""
        problem: Problem = self.also(fixed_point=keys["fixed_point"]) if "fixed_point" in keys else self
        for entry, place in items(keys["also"], "also") if "also" in keys else ():
            with located(place):
                if not isinstance(entry, Mapping | Problem):
                    raise InputError(f"Expected a table with the keys of a problem, not {shown(entry)}.")
                problem = (
                    problem.also(entry) if isinstance(entry, Problem) else self._also(problem, entry, keys)
                )
        return problem

    def _also(self, problem: Problem, entry: Mapping[str, Any], keys: Mapping[str, Any]) -> Problem:
        """A table inherits the parameters; and the space, unless `through` leads out of it."""
        own = {str(key).strip().lower(): value for key, value in entry.items()}
        if set(own) == {"fixed_point"}:
            return problem.also(fixed_point=own["fixed_point"])
        if "also" in own:
            raise InputError("A further problem has no also of its own. List it beside this one.")
        A = own.pop("through", None)
        if A is not None:
            A = linear_map(read_linear_map(A, self._names()) if is_formula(A) else A, self.n, "through")
        size = self.n if A is None else A.shape[0]
        inherited = {"n": size} | ({"space": keys["space"]} if size == self.n and "space" in keys else {})
        if isinstance(own.get("parameters", {}), Mapping):
            own["parameters"] = {**keys.get("parameters", {}), **own.get("parameters", {})}
        return problem.also(_Defined(inherited | own), through=A)


def redefined(problem: Problem, **changes: Any) -> Problem:
    """A problem that was given by formulas, read again with some keys changed."""
    assert isinstance(problem, _Defined)
    keys = {**problem.formulas, "name": problem.name, "source": problem.source, **changes}
    new = _Defined(keys, problem._stated.scope.spectraplexes)
    new.conditions += problem._carried(problem.conditions[problem._stated_conditions :], new)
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
    problem.name = problem.name or file.stem
    return problem
