"""The one problem: find x in T(x) such that no y in T(x) has f(x, y) in -int C."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from html import escape
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scalarization.cones import Cone, Orthant
from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array, as_array, as_number, as_vector
from spaces.numerics.callables import call, show
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError
from spaces.numerics.matrices import MOST_DENSE_VARIABLES, norm2, norm_inf
from spaces.sets.exact_conditions import NoExactForm
from spaces.sets.region import ConvexSet, Region, Stated
from spaces.sets.standard import MOVING, EmptyInputError
from vqep.model.bifunctions.base import Bifunction
from vqep.model.bifunctions.conversion import as_bifunction
from vqep.model.further_conditions import Condition, displacement, is_formula, linear_map
from vqep.notation.typesetting import latex_text

if TYPE_CHECKING:
    from vqep.model.exact.statement import Statement


class Problem:
    """A vector quasi-equilibrium problem.

    Args:
        bifunction: f, as a `Bifunction`, a callable f(x, y), a sympy expression, or a list of these.
        domain: the closed convex set K; the whole space if left out.
        moving: maps x to a convex set; T(x) is that set within K.
        space: Euclidean if left out, with the dimension of f, K or the first point given.
        cone: the ordering cone C; the orthant if left out.
        x0: the problem's own start.
        name, source: shown in tables and reports.
        statement: builds the problem's exact form, for proofs; `define` supplies it.
    """

    formulas: Mapping[str, Any] = MappingProxyType({})
    """The keys that `define` was given, if it built the problem."""
    objectives: Sequence[Any] | None = None
    """The formulas of G, if `define` was given objectives."""
    conditions: tuple[Condition[Problem], ...] = ()
    """What `also` has added."""

    def __init__(
        self,
        bifunction: Any,
        domain: ConvexSet | None = None,
        *,
        moving: Callable[[Array], ConvexSet] | None = None,
        space: BanachSpace | None = None,
        cone: Cone | None = None,
        x0: ArrayLike | None = None,
        name: str | None = None,
        source: str | None = None,
        statement: Callable[[], Statement] | None = None,
    ) -> None:
        space = None if space is None else as_space(space)
        for label, value, kind in (("domain", domain, ConvexSet), ("cone", cone, Cone)):
            if value is not None and not isinstance(value, kind):
                raise InputError(f"{label} must be a vqep.{kind.__name__}, not {value!r}.")
        if moving is not None and not callable(moving):
            raise InputError(f"moving must be a callable from x to a convex set, not {moving!r}.")
        self.bifunction: Bifunction = as_bifunction(bifunction)
        self.domain, self.moving, self.name, self.source = domain, moving, name, source
        self._space: BanachSpace | None = space
        if space is None and isinstance(x0, str):
            n = self.bifunction.n or (domain and domain.n)
            self._space = Euclidean(n) if n else None
        x0 = _evaluated(x0, space, "x0")
        self.x0 = (
            None if x0 is None else as_vector(space.flat(as_array(x0, "x0"), "x0") if space else x0, "x0")
        )
        claims = {
            "the space": space.n if space else None,
            "the bifunction": self.bifunction.n,
            "the domain": domain.n if domain else None,
            "x0": None if self.x0 is None else self.x0.size,
        }
        sizes = {label: n for label, n in claims.items() if n is not None}
        if len(set(sizes.values())) > 1:
            raise InputError(f"The dimensions differ: {', '.join(f'{k} has {n}' for k, n in sizes.items())}.")
        self._space = space or (Euclidean(max(sizes.values())) if sizes else None)
        self._cone, self._checked = cone, False
        self._build_statement = statement
        self._statement: Statement | None = None

    @property
    def space(self) -> BanachSpace:
        """The space E."""
        if self._space is None:
            raise InputError("The problem's dimension is not known: give x0, or space=vqep.Euclidean(n).")
        return self._space

    @property
    def n(self) -> int:
        """The number of unknowns."""
        return self.space.n

    @property
    def _size(self) -> int | None:
        return None if self._space is None else self._space.n

    @property
    def cone(self) -> Cone:
        """The ordering cone C."""
        if self._cone is None:
            self.check(self.start())
        assert self._cone is not None
        return self._cone

    @property
    def m(self) -> int:
        """The number of components of f."""
        return self.cone.m

    @property
    def statement(self) -> Statement | None:
        """The exact form of a problem that was typed as formulas, if it has one."""
        try:
            return self.stated_exactly()
        except NoExactForm:
            return None

    def stated_exactly(self) -> Statement | None:
        """`statement`; but formulas that have no exact form raise an error that names the cause."""
        if self._statement is None and self._build_statement is not None:
            self._statement = self._build_statement()
        return self._statement

    @property
    def region(self) -> Region:
        """The domain K."""
        return Region.whole(self.n) if self.domain is None else self.domain.region(self.space)

    @property
    def has_implicit_ball(self) -> bool:
        """Whether K may be large and round in a norm that makes a projection in plain coordinates dear."""
        space = self.space
        plain = space.separable_power is not None or space.metric is space.pairing
        return not plain and self.n > MOST_DENSE_VARIABLES and bool(self.region.functions)

    def feasible_set(self, x: ArrayLike) -> Region:
        """T(x)."""
        return self.region if self.moving is None else self.region.meet(self.moving_part(x))

    def moving_part(self, x: ArrayLike) -> Region:
        """The constraints of T(x) that K does not hold."""
        return self._moving_set(x).region(self.space)

    def stated_constraints(self, x: Array) -> tuple[Region, list[Stated]]:
        """A region with the bounds of T(x), and its other constraints at x, each under a name of its own."""
        sets = [self.domain or Region.whole(self.n), self._moving_set(x)]
        stated = [c for convex_set in sets for c in convex_set.stated(self.space, x) if c.values.size]
        counts = Counter[str]()
        for i, constraint in enumerate(stated):
            counts[constraint.name] += 1
            if counts[constraint.name] > 1:
                stated[i] = constraint._replace(name=f"{constraint.name} ({counts[constraint.name]})")
        return self.feasible_set(x), stated

    def _moving_set(self, x: ArrayLike) -> ConvexSet:
        if self.moving is None:
            return Region.whole(self.n)
        point, token = self.space.vector(_evaluated(x, self._names(), "x")), MOVING.set(True)
        try:
            moved = call(self.moving, "The moving set", point)
        except EmptyInputError as error:
            raise EmptySetError(f"T(x) is empty at x = {show(point)}. {error}") from None
        except InputError as error:
            raise EvaluationError(f"The moving set cannot be built at {show(point)}. {error}") from None
        finally:
            MOVING.reset(token)
        if not isinstance(moved, ConvexSet):
            raise InputError(f"moving must return a convex set, but returned {moved!r}.")
        return moved

    def value(self, x: ArrayLike, y: ArrayLike) -> Array:
        """f(x, y), as m numbers."""
        problem, point = self.at(x)
        return self.bifunction.value(point, problem.at(y, "y")[1], problem.space)

    def at(self, x: ArrayLike, name: str = "x") -> tuple[Problem, Array]:
        """This problem, with its dimension taken from x if it had none, and a checked copy of x.

        x may be a formula in t, k and the problem's parameters, such as "t^2" or "1/k".
        """
        x = _evaluated(x, self._names(), name)
        point = self._space.point(x, name) if self._space else as_vector(x, name)
        return (self.in_space(Euclidean(point.size)) if self._space is None else self), point

    def _names(self) -> Any:
        """What gives the names in a formula their meaning."""
        return self._space

    def in_space(self, space: BanachSpace) -> Problem:
        """The same f, K and T in another space of this dimension; balls and brackets follow the space."""
        if not isinstance(space, BanachSpace) or (self._space or space).n != as_space(space).n:
            raise InputError(f"{space!r} is not a space of the problem's dimension.")
        moved = copy(self)
        moved._space = space
        if space != self._space:
            moved._build_statement = moved._statement = None
        moved.conditions = self._carried(self.conditions, moved)
        return moved

    def also(self, other: Problem | None = None, *, fixed_point: Any = None, through: Any = None) -> Problem:
        """The problem whose x must meet one more condition. The certificate covers every condition.

        Args:
            other: x must solve it too, within its own sets.
            fixed_point: instead, x must be fixed by this map S: a callable, a formula in x, or a matrix.
            through: the linear A for which A x must solve `other` in its own space: a matrix, a scipy
                `LinearOperator`, or a formula in x.
        """
        if (other is None) == (fixed_point is None) or (other is None and through is not None):
            raise InputError("Write also(other), also(other, through=A) or also(fixed_point=S).")
        if other is None:
            added = [self._fixed_point(fixed_point)]
            n = added[0].problem._size
        else:
            added, n = self._solving(as_problem(other), through)
        joined = copy(self)
        joined.conditions = (*self.conditions, *added)
        return joined.in_space(Euclidean(n)) if n and self._space is None else joined

    def _fixed_point(self, S: Any) -> Condition[Problem]:
        if is_formula(S):
            from vqep.model.definition.maps import read_displacement

            f: Bifunction = read_displacement(S, self._names())
        else:
            f = displacement(S, self._space)
        return Condition(Problem(f, space=self._space), None, True, S)

    def _solving(self, other: Problem, through: Any) -> tuple[list[Condition[Problem]], int | None]:
        """The conditions that `other` and its own further ones put on x, and the dimension that they show."""
        A, n = None, self._size
        if through is not None:
            if is_formula(through):
                from vqep.model.definition.maps import read_linear_map

                through = read_linear_map(through, self._names())
            A = linear_map(through, n, "through")
        size = n if A is None else A.shape[0]
        if other._space is None and size is not None:
            other = other.in_space(self.space if A is None else Euclidean(size))
        if size is not None and other.n != size:
            point = "x" if A is None else "through @ x"
            remedy = " For a split problem, give through=A." * (A is None)
            raise InputError(
                f"The other problem has {other.n} unknowns, but {point} has {size} entries.{remedy}"
            )
        inner = [
            replace(c, S=None, through=A if c.through is None else c.through if A is None else c.through @ A)
            for c in other.conditions
        ]
        return [Condition(other.alone(), A), *inner], other._size if A is None else A.shape[1]

    def alone(self) -> Problem:
        """The problem without its further conditions."""
        if not self.conditions:
            return self
        plain = copy(self)
        plain.conditions = ()
        return plain

    def _carried(
        self, conditions: Sequence[Condition[Problem]], target: Problem
    ) -> tuple[Condition[Problem], ...]:
        """Conditions of this problem, for its new form. Those that shared its space follow it."""

        def carried(c: Condition[Problem]) -> Condition[Problem]:
            if c.S is not None:
                return target._fixed_point(c.S)
            shared = c.through is None and not c.is_fixed_point and c.problem._space == self._space
            if shared or c.problem._space is None:
                return replace(c, problem=c.problem.in_space(target.space))
            return c

        return tuple(map(carried, conditions))

    def start(self) -> Array:
        """The problem's own start, or the point of K nearest to 0 (to 1 where f is undefined there)."""
        if self.x0 is not None:
            return self.x0.copy()
        for guess in (0.0, 1.0):
            geometry = PowerNorm(self.space if self.has_implicit_ball else Euclidean(self.n))
            x = geometry.project(self.region, np.full(self.n, guess))
            try:
                with np.errstate(all="ignore"):
                    self.bifunction.field(x, self.space)
                break
            except EvaluationError:
                continue
        return x

    def check(self, x: Array) -> None:
        """Once, near this point of K: f has as many components as the cone, and f(x, x) = 0."""
        if self._checked:
            return
        values = self.bifunction.value(x, x, self.space)
        if self._cone is not None and self._cone.m != values.size:
            raise InputError(f"f has {values.size} components, but {self._cone!r} orders {self._cone.m}.")
        self._check_diagonal(x, values)
        if not self.bifunction.affine:  # At a start such as 0, a wrong f often vanishes by chance.
            shift = 0.01 * (1 + norm_inf(x)) * np.cos(np.arange(1, x.size + 1))
            for near in map(self.region.clip, (x + shift, x - shift)):
                with suppress(EvaluationError):
                    self._check_diagonal(near, self.bifunction.value(near, near, self.space))
        self._cone, self._checked = self._cone or Orthant(values.size), True

    def _check_diagonal(self, x: Array, values: Array) -> None:
        if values.any():
            slopes = np.array([norm2(row) for row in self.bifunction.field(x, self.space)])
            if (np.abs(values) > 1e-9 * slopes * (1 + norm_inf(x)) + 1e-14).any():
                raise InputError(
                    f"f(x, x) must be 0, but is {show(values)} at x = {show(x)}. Subtract f(x, x) from f."
                )

    def _facts(self) -> dict[str, str]:
        facts = {
            "space": "set by the start" if self._space is None else repr(self._space),
            "bifunction": repr(self.bifunction),
            "cone": "the orthant" if self._cone is None else repr(self._cone),
            "domain": "the whole space" if self.domain is None else repr(self.domain),
            "T(x)": "fixed" if self.moving is None else "moves with x",
            "also": "; ".join(map(str, self.conditions)),
            "start": None if self.x0 is None else show(self.x0),
            "source": self.source,
        }
        return {label: text for label, text in facts.items() if text}

    def __repr__(self) -> str:
        lines = [f"  {label:<11}{text}" for label, text in self._facts().items()]
        return "\n".join([f"Problem {self.name or ''}".rstrip(), *lines])

    def _latex_rows(self) -> list[tuple[str, str]]:
        return [(label, rf"\text{{{latex_text(text)}}}") for label, text in self._facts().items()]

    def to_latex(self) -> str:
        """The problem as it was read, as an `aligned` environment for use in display mathematics."""
        lines = [rf"&\text{{{latex_text(label)}}} && {formula}" for label, formula in self._latex_rows()]
        return "\n".join([r"\begin{aligned}", " \\\\\n".join(lines), r"\end{aligned}"])

    def _repr_latex_(self) -> str | None:
        return f"$${self.to_latex()}$$" if self.formulas else None

    def _repr_html_(self) -> str:
        # A notebook prefers HTML to LaTeX, and typesets the mathematics in it.
        table = html_table(f"Problem {self.name or ''}", self._facts())
        return table + (f"<div>{escape(latex)}</div>" if (latex := self._repr_latex_()) else "")


def as_problem(given: Any) -> Problem:
    """The argument, checked to be a problem."""
    if not isinstance(given, Problem):
        raise InputError(f"A vqep.Problem is needed, not {given!r}. Build one with define, load or Problem.")
    return given


def _evaluated(x: Any, names: Any, name: str) -> Any:
    """The numbers of a point that is text or a list with text; any other point as it is."""
    if not isinstance(x, str) and not (isinstance(x, list | tuple) and str in map(type, x)):
        return x
    from vqep.model.definition.points import read_point

    return read_point(x, names, name)


def point_in(space: BanachSpace, x: Any, name: str) -> Array:
    """A point of the space from its entries, from one number for all, or from a formula."""
    return (
        np.full(space.n, as_number(x, name))
        if isinstance(x, Real)
        else space.point(_evaluated(x, space, name), name)
    )


def as_plain_problem(given: Any, user: str) -> Problem:
    """The argument, checked to be a problem without further conditions."""
    if as_problem(given).conditions:
        raise InputError(f"{user} takes no further conditions. Pass problem.alone(), or use solve.")
    return given


def html_table(title: str, facts: dict[str, str]) -> str:
    """Labelled facts as a table for a notebook."""
    rows = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items())
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"
