"""The one problem: find x in T(x) such that no y in T(x) has f(x, y) in -int C.

The bifunction f has m components, and the cone C orders its values. The feasible set T(x) may move with x,
and lies in the fixed domain K, a closed convex subset of the space E.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from html import escape
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scalarization.cones import Cone, Orthant
from spaces.banach.axioms import as_space
from spaces.banach.base import BanachSpace
from spaces.banach.normed import Euclidean
from spaces.bregman.generators import PowerNorm
from spaces.numerics.arrays import Array, Matrix, Unchecked, as_vector
from spaces.numerics.callables import call, show
from spaces.numerics.errors import EmptySetError, EvaluationError, InputError
from spaces.numerics.matrices import MOST_DENSE_VARIABLES
from spaces.prox.conflicts import Named, named_constraints
from spaces.prox.routes.table import nearest
from spaces.sets.exact_conditions import NoExactForm
from spaces.sets.region import ConvexSet, Region, Stated
from spaces.sets.standard import MOVING, EmptyInputError
from vqep.model.bifunctions.base import Bifunction
from vqep.model.bifunctions.conversion import as_bifunction
from vqep.model.diagonal import check_diagonal
from vqep.model.further_conditions import Condition, displacement, is_formula, linear_map
from vqep.model.given_points import evaluated, read_start
from vqep.notation.typesetting import latex_text

if TYPE_CHECKING:
    from vqep.expressions.graph import Node
    from vqep.model.exact.statement import Statement
    from vqep.notation.scope import Scope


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

    formulas: Mapping[str, Unchecked] = MappingProxyType({})
    """The keys that `define` was given, if it built the problem."""
    objectives: Sequence[Node] | None = None
    """The formulas of G, if `define` was given objectives."""
    conditions: tuple[Condition[Problem], ...] = ()
    """What `also` has added."""

    def __init__(
        self,
        bifunction: Unchecked,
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
        if space is not None:
            space = as_space(space)
        if domain is not None and not isinstance(domain, ConvexSet):
            raise InputError(f"domain must be a vqep.ConvexSet, not {domain!r}.")
        if cone is not None and not isinstance(cone, Cone):
            raise InputError(f"cone must be a vqep.Cone, not {cone!r}.")
        if moving is not None and not callable(moving):
            raise InputError(f"moving must be a callable from x to a convex set, not {moving!r}.")
        self.bifunction: Bifunction = as_bifunction(bifunction)
        self.domain = domain
        self.moving = moving
        self.name = name
        self.source = source
        self.x0: Array | None = None
        if x0 is not None:
            self.x0 = read_start(x0, space)
        # The space stays None while nothing shows the dimension, and the cone until `check` has seen m.
        n = _common_dimension(space, self.bifunction, domain, self.x0)
        if space is None and n is not None:
            space = Euclidean(n)
        self._space: BanachSpace | None = space
        self._cone = cone
        self._checked = False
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
        """n, or None while it is not known."""
        if self._space is None:
            return None
        return self._space.n

    @property
    def cone(self) -> Cone:
        """The ordering cone C."""
        if self._cone is None:
            # The cone is the orthant, but only a value of f shows its dimension.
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
        """The same as `statement`, but formulas without an exact form raise an error that says why."""
        if self._statement is None and self._build_statement is not None:
            self._statement = self._build_statement()
        return self._statement

    @property
    def region(self) -> Region:
        """The domain K."""
        if self.domain is None:
            return Region.whole(self.n)
        return self.domain.region(self.space)

    @property
    def has_implicit_ball(self) -> bool:
        """Whether K may be a large ball of a norm that couples the entries, such as a Sobolev norm.

        It is much cheaper to project on such a ball in the space's own geometry than in plain coordinates.
        """
        space = self.space
        # The exceptions are the weighted p-norms, and the norm sqrt(<x, x>) of the pairing itself.
        if space.separable_power is not None or space.metric is space.pairing:
            return False
        return self.n > MOST_DENSE_VARIABLES and bool(self.region.functions)

    def feasible_set(self, x: ArrayLike) -> Region:
        """T(x)."""
        if self.moving is None:
            return self.region
        return self.region.meet(self.moving_part(x))

    def moving_part(self, x: ArrayLike) -> Region:
        """The constraints that T(x) has in addition to those of K."""
        return self._moving_set(x).region(self.space)

    def stated_constraints(self, x: Array) -> tuple[Region, list[Stated]]:
        """A region with the bounds of T(x), and its other constraints at x, each under a name of its own."""
        domain = self.domain
        if domain is None:
            domain = Region.whole(self.n)
        constraints = []
        for convex_set in (domain, self._moving_set(x)):
            constraints += [stated for stated in convex_set.stated(self.space, x) if stated.values.size]
        return self.feasible_set(x), _with_distinct_names(constraints)

    def _named_moving(self, x: Array) -> list[Named]:
        """The constraints that T(x) has in addition to those of K, for the message of an empty set."""
        return named_constraints(self._moving_set(x), self.space)

    def _moving_set(self, x: ArrayLike) -> ConvexSet:
        """What the user's `moving` returns at x, checked."""
        if self.moving is None:
            return Region.whole(self.n)
        point = self.space.vector(evaluated(x, self._names(), "x"))
        # This tells the sets' constructors that their bounds may cross, by rounding or at an infeasible x.
        token = MOVING.set(True)
        # A set that cannot be built at one x is no fault in the input. `solve` ends with a status instead.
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
        problem, x = self.at(x)
        _, y = problem.at(y, "y")
        return self.bifunction.value(x, y, problem.space)

    def at(self, x: ArrayLike, name: str = "x") -> tuple[Problem, Array]:
        """This problem, with its dimension taken from x if it had none, and a checked copy of x.

        x may be a formula in t, k and the problem's parameters, such as "t^2" or "1/k".
        """
        x = evaluated(x, self._names(), name)
        if self._space is not None:
            return self, self._space.point(x, name)
        point = as_vector(x, name)
        return self.in_space(Euclidean(point.size)), point

    def _names(self) -> Scope | BanachSpace | None:
        """What gives the names in a formula their meaning. A problem from `define` returns its scope."""
        return self._space

    def in_space(self, space: BanachSpace) -> Problem:
        """The same f, K and T in another space of this dimension; balls and brackets follow the space."""
        fits = isinstance(space, BanachSpace) and self._size in (as_space(space).n, None)
        if not fits:
            raise InputError(f"{space!r} is not a space of the problem's dimension.")
        moved = copy(self)
        moved._space = space
        if space != self._space:
            # The exact form has the old space's pairing and norm written into it.
            moved._build_statement = None
            moved._statement = None
        moved.conditions = self._carried(self.conditions, moved)
        return moved

    def also(
        self, other: Problem | None = None, *, fixed_point: Unchecked = None, through: Unchecked = None
    ) -> Problem:
        """The problem whose x must meet one more condition. The certificate covers every condition.

        Args:
            other: x must solve it too, within its own sets.
            fixed_point: instead, x must be fixed by this map S: a callable, a formula in x, or a matrix.
            through: the linear A for which A x must solve `other` in its own space: a matrix, a scipy
                `LinearOperator`, or a formula in x.
        """
        if other is not None and fixed_point is None:
            added = self._solving(as_problem(other), through)
        elif fixed_point is not None and other is None and through is None:
            added = [self._fixed_point(fixed_point)]
        else:
            raise InputError("Write also(other), also(other, through=A) or also(fixed_point=S).")
        joined = copy(self)
        joined.conditions = (*self.conditions, *added)
        if self._space is not None:
            return joined
        # The new condition may be the first thing that shows the dimension.
        new = added[0]
        n = new.problem._size
        if new.through is not None:
            n = new.through.shape[1]
        if not n:
            return joined
        return joined.in_space(Euclidean(n))

    def _fixed_point(self, S: Unchecked) -> Condition[Problem]:
        """The condition x = S(x), as the problem of the operator x - S(x) over the whole space."""
        f: Bifunction
        if is_formula(S):
            # The parser is loaded only when there is something to parse.
            from vqep.model.definition.maps import read_displacement

            f = read_displacement(S, self._names())
        else:
            f = displacement(S, self._space)
        return Condition(Problem(f, space=self._space), is_fixed_point=True, S=S)

    def _solving(self, other: Problem, through: Unchecked) -> list[Condition[Problem]]:
        """The condition that x, or `through` @ x, solves `other`, and then those that `other` has itself."""
        if through is None:
            A = None
            other = self._fitted_to_x(other)
        else:
            A = self._linear_map(through)
            other = _fitted_to_image(other, A)
        inherited = [condition._after(A) for condition in other.conditions]
        return [Condition(other.alone(), A), *inherited]

    def _linear_map(self, through: Unchecked) -> Matrix:
        """The argument `through` of `also`, as a matrix or a `LinearOperator` that acts on x."""
        if is_formula(through):
            from vqep.model.definition.maps import read_linear_map

            through = read_linear_map(through, self._names())
        return linear_map(through, self._size, "through")

    def _fitted_to_x(self, other: Problem) -> Problem:
        """The other problem, checked to have this one's dimension. If it has no space, it gets this one."""
        if self._space is None:
            return other
        if other._space is None:
            other = other.in_space(self._space)
        if other.n != self.n:
            raise InputError(
                f"The other problem has {other.n} unknowns, but x has {self.n} entries. "
                "For a split problem, give through=A."
            )
        return other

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
        """Conditions of this problem, as conditions of `target`, which is this problem in a new form."""
        carried = []
        for condition in conditions:
            problem = condition.problem
            solved_by_x = condition.through is None and not condition.is_fixed_point
            if condition.S is not None:
                # A formula for S may hold norms and parameters, so it is read again.
                carried.append(target._fixed_point(condition.S))
            elif (solved_by_x and problem._space == self._space) or problem._space is None:
                # A problem that shared the old space, or had none, follows into the new one.
                carried.append(replace(condition, problem=problem.in_space(target.space)))
            else:
                carried.append(condition)
        return tuple(carried)

    def start(self) -> Array:
        """The problem's own start, or the point of K nearest to 0 (to 1 if f has no derivative there)."""
        if self.x0 is not None:
            return self.x0.copy()
        # The projection is Euclidean, unless that in the space's own norm is much cheaper. It is the Bregman
        # projection of `PowerNorm`, half the squared norm.
        space = self.space
        if not self.has_implicit_ball:
            space = Euclidean(self.n)
        # Logarithms, quotients and roots often have no derivative at 0. If both guesses fail, the last is
        # returned, and the caller meets the error.
        for guess in (0.0, 1.0):
            x = np.full(self.n, guess)
            if self.region.cvxpy and self.region.spectraplexes:
                x = nearest(self.region, x)
            else:
                x = PowerNorm(space).project(self.region, x)
            try:
                with np.errstate(all="ignore"):
                    self.bifunction.field(x, self.space)
                break
            except EvaluationError:
                continue
        return x

    def check(self, x: Array) -> None:
        """Check, near this point of K, that f has as many components as the cone and that f(x, x) = 0.

        This also settles the cone if none was given. Later calls do nothing.
        """
        if self._checked:
            return
        values = self.bifunction.value(x, x, self.space)
        if self._cone is not None and self._cone.m != values.size:
            raise InputError(f"f has {values.size} components, but {self._cone!r} orders {self._cone.m}.")
        check_diagonal(self.bifunction, self.space, self.domain, x, values)
        if self._cone is None:
            self._cone = Orthant(values.size)
        self._checked = True

    def _facts(self) -> dict[str, str]:
        """The labelled rows in which the problem is shown. Showing it must not evaluate f."""
        facts = {
            "space": _repr_or(self._space, "set by the start"),
            "bifunction": repr(self.bifunction),
            "cone": _repr_or(self._cone, "the orthant"),
            "domain": _repr_or(self.domain, "the whole space"),
            "T(x)": "fixed" if self.moving is None else "moves with x",
        }
        if self.conditions:
            facts["also"] = "; ".join(map(str, self.conditions))
        if self.x0 is not None:
            facts["start"] = show(self.x0)
        if self.source:
            facts["source"] = self.source
        return facts

    def __repr__(self) -> str:
        lines = [f"  {label:<11}{text}" for label, text in self._facts().items()]
        return "\n".join([f"Problem {self.name or ''}".rstrip(), *lines])

    def _latex_rows(self) -> list[tuple[str, str]]:
        """The label and the LaTeX of each row. A problem from `define` adds its formulas."""
        return [(label, rf"\text{{{latex_text(text)}}}") for label, text in self._facts().items()]

    def to_latex(self) -> str:
        """The problem as it was read, as an `aligned` environment for use in display mathematics."""
        lines = [rf"&\text{{{latex_text(label)}}} && {formula}" for label, formula in self._latex_rows()]
        return "\n".join([r"\begin{aligned}", " \\\\\n".join(lines), r"\end{aligned}"])

    def _repr_latex_(self) -> str | None:
        if not self.formulas:
            return None
        return f"$${self.to_latex()}$$"

    def _repr_html_(self) -> str:
        html = html_table(f"Problem {self.name or ''}", self._facts())
        latex = self._repr_latex_()
        if latex:
            # A notebook prefers HTML to LaTeX, and typesets the mathematics in it.
            html += f"<div>{escape(latex)}</div>"
        return html


def as_problem(given: object) -> Problem:
    """The argument, checked to be a problem."""
    if not isinstance(given, Problem):
        raise InputError(f"A vqep.Problem is needed, not {given!r}. Build one with define, load or Problem.")
    return given


def as_plain_problem(given: object, user: str) -> Problem:
    """The argument, checked to be a problem without further conditions. `user` names the caller."""
    problem = as_problem(given)
    if problem.conditions:
        raise InputError(f"{user} takes no further conditions. Pass problem.alone(), or use solve.")
    return problem


def _common_dimension(
    space: BanachSpace | None, f: Bifunction, domain: ConvexSet | None, x0: Array | None
) -> int | None:
    """The dimension on which the parts of a problem agree; None if none of them fixes it."""
    sizes = {}
    if space is not None:
        sizes["the space"] = space.n
    if f.n is not None:
        sizes["the bifunction"] = f.n
    if domain is not None and domain.n is not None:
        sizes["the domain"] = domain.n
    if x0 is not None:
        sizes["x0"] = x0.size
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{part} has {n}" for part, n in sizes.items())
        raise InputError(f"The dimensions differ: {listed}.")
    return max(sizes.values(), default=None)


def _fitted_to_image(other: Problem, A: Matrix) -> Problem:
    """The problem that A x must solve, checked to have that dimension, and Euclidean if it had no space."""
    size = A.shape[0]
    if other._space is None:
        other = other.in_space(Euclidean(size))
    if other.n != size:
        raise InputError(f"The other problem has {other.n} unknowns, but through @ x has {size} entries.")
    return other


def _with_distinct_names(constraints: Sequence[Stated]) -> list[Stated]:
    """The constraints, with "(2)", "(3)" and so on after a name that has occurred before."""
    counts = Counter[str]()
    renamed = []
    for constraint in constraints:
        name = constraint.name
        counts[name] += 1
        if counts[name] > 1:
            renamed.append(constraint._replace(name=f"{name} ({counts[name]})"))
        else:
            renamed.append(constraint)
    return renamed


def _repr_or(value: object, default: str) -> str:
    if value is None:
        return default
    return repr(value)


def html_table(title: str, facts: dict[str, str]) -> str:
    """Labelled facts as a table for a notebook."""
    rows = "".join(f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>" for key, text in facts.items())
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"
