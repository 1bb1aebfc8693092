"""A checked argument, written out for a reader. Nothing here bears on the verdict."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from vqep.expressions.atoms import inert
from vqep.model.concepts import Concept
from vqep.notation.parser.tokens import canonical
from vqep.verification.proofs.checker.claim import Claim, Grounds
from vqep.verification.proofs.checker.convexity import Reason
from vqep.verification.proofs.checker.improper import along, mixed_value
from vqep.verification.proofs.checker.intervals import Intervals, ends
from vqep.verification.proofs.checker.krawczyk import Enclosure
from vqep.verification.proofs.checker.lagrangian import Multipliers, weighted_terms
from vqep.verification.proofs.checker.logic import AllOf, AnyOf, Formula, Sign, mapped
from vqep.verification.proofs.checker.matrices import Symmetric
from vqep.verification.proofs.checker.orders import Vector, dot
from vqep.verification.proofs.checker.shapes import Shapes
from vqep.verification.proofs.checker.subgradients import ChainRule, Kink
from vqep.verification.proofs.checker.substitution import substitute
from vqep.verification.proofs.deadline import attempt, remaining, within
from vqep.verification.proofs.report.rendering import Matrix, Step, Text
from vqep.verification.proofs.report.simplest import simplest_form

_DEMANDS = {
    "weak": "no $y$ in $T(x)$ has $f(x, y)$ in $-int C$",
    "efficient": "no $y$ in $T(x)$ has $f(x, y)$ in $-C$ and different from $0$",
    "strong": "every $y$ in $T(x)$ has $f(x, y)$ in $C$",
    "dual": "every $y$ in $T(x)$ has $f(y, x)$ in $-C$",
    "weak-dual": "no $y$ in $T(x)$ has $f(y, x)$ in $int C$",
    "proper": "a weight in the interior of $C+$ makes $f(x, y)$ non-negative for every $y$ in $T(x)$",
}
_DEFEATS = {
    "weak": "lies in $-int C$",
    "efficient": "lies in $-C$ and is not $0$",
    "strong": "does not lie in $C$",
    "dual": "does not lie in $-C$",
    "weak-dual": "lies in $int C$",
    "proper": "lies in $-C$ and is not $0$",
}
_NO_WEIGHT = "$, which lies in $-C$ and is not $0$. So every weight in the interior of $C+$ makes "
_CONES = {
    "lorentz": "the Lorentz cone, of the $v$ with $v_1$ at least the length of the other entries",
    "psd": "the cone of positive semidefinite matrices, each given by its upper triangle row by row",
}
_LARGEST_MATRIX = 6


def _series(steps: Iterable[Step]) -> Step:
    steps = list(steps)
    return Step(", ".join(step.template for step in steps), *(v for step in steps for v in step.values))


def _digits(number: sympy.Expr, digits: int = 8) -> sympy.Expr:
    return sympy.Float(ends(Intervals(bits=1024)(number))[0], digits)


def _valued(values: Vector) -> Step:
    """ "= the values", with their digits if those are not plain to see."""
    if not all(value.is_Rational and value.q < 10**6 for value in values):
        with attempt():
            return Step(" = {} ~ {}", values, tuple(v if v.is_Integer else _digits(v) for v in values))
    return Step(" = {}", values)


class Narrator:
    """Writes the claim, the problem, and the argument of one kind."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.shapes = claim, Shapes(claim.y)
        symbols = sympy.Tuple(
            *claim.bifunction, *claim.parameters, *(c.expression for c in claim.constraints)
        )
        taken = {canonical(symbol.name).rstrip("0123456789") for symbol in symbols.free_symbols}
        self.weight, self.multiplier, self.share, self.root = (
            next((name for name in names.split() if name not in taken), names.replace(" ", ""))
            for names in ("c w xi", "lambda mu nu", "s sigma tau", "r rho zeta")
        )
        self.bounds = {j: bound for j, c in enumerate(claim.constraints) if (bound := self._bound(c))}
        self.labels = {
            j: i for i, j in enumerate(sorted(set(range(len(claim.constraints))) - set(self.bounds)), 1)
        }
        self.names: dict[sympy.Expr, sympy.Expr] = {}
        self.dual = Concept(claim.concept).is_dual
        self.solution = Concept(claim.concept).noun

    def text(self, verdict: str, kind: str, evidence: Any, grounds: Grounds) -> Text:
        """The whole proof."""
        heading = self._heading(verdict, evidence if kind == "enclosure" else None)
        problem, steps = self._problem(), getattr(self, f"_by_{kind}")(evidence, grounds)
        if grounds.edges:
            problem.append(Step("Where $f$ has no value, on an edge of $T(x)$, nothing is claimed."))
        everything = [inner for step in (heading, *problem, *steps) for inner in step.flattened()]
        roots: list[Step] = []
        for step in everything:
            step.values = self._renamed(step.values, roots)
        return Text(heading, [*roots, *problem], steps)

    def _renamed(self, value: Any, roots: list[Step]) -> Any:
        """The value with a letter for each root of a polynomial, which a sentence in `roots` defines."""
        if isinstance(value, tuple):
            return tuple(self._renamed(item, roots) for item in value)
        if isinstance(value, Matrix):
            return Matrix(self._renamed(value.rows, roots))
        if isinstance(value, Sign | AllOf | AnyOf):
            return mapped(value, lambda e: self._renamed(e, roots))
        for root in sorted(value.atoms(sympy.CRootOf) - set(self.names), key=str):
            self.names[root] = name = sympy.Symbol(f"{self.root}{len(roots) + 1}", real=True)
            template = f"Here ${{}} ~ {{}}$ is real root number {root.index + 1}, from the left, of ${{}}$."
            roots.append(Step(template, name, _digits(root, 12), root.poly.as_expr(sympy.Symbol("t"))))
        return inert.rebuilt(value, self.names) if self.names and value.has(*self.names) else value

    # The claim and the problem.

    def _heading(self, verdict: str, enclosure: Enclosure | None) -> Step:
        claim, order = self.claim, self.claim.order
        verb = "is not" if verdict == "refuted" else "is"
        text = Step(f"$x = {{}}$ {verb} {self.solution}", claim.location)
        if enclosure:
            box = [enclosure.box[x] for x in claim.x]
            digits = max(len(str(abs(int(_digits(low))))) for low, _ in box) + 22
            middle = tuple(_digits((low + high) / 2, digits) for low, high in box)
            radius = sympy.Float(2 * enclosure.radius, 2)
            text = Step(f"{self.solution} lies within ${{}}$, in each coordinate, of ${{}}$", radius, middle)
        if order.kind != "polyhedral":
            text += Step(f" under the {'Lorentz' if order.kind == 'lorentz' else 'semidefinite'} cone")
        elif not order.is_orthant:
            text += Step(" under the fixed cone with the generators ${}$", order.generators)
        elif claim.assumptions and claim.bifunction[1:]:  # The cone does not follow a freed parameter.
            text += Step(" under the orthant as the fixed cone")
        if claim.assumptions and verdict != "refuted":
            text += Step(" whenever ") + _series(Step("${}$", condition) for condition in claim.assumptions)
        if claim.parameters:
            text += Step(", with ") + _series(Step("${} = {}$", *pair) for pair in claim.parameters.items())
        return Step(f"{verdict.capitalize()}: ") + text + Step(".")

    def _bound(self, constraint: Sign) -> tuple[sympy.Symbol, int, sympy.Expr] | None:
        """(y, 1, b) for y <= b and (y, -1, b) for y >= b, where b does not move."""
        e = constraint.expression
        held = [s for s in e.free_symbols if s in self.shapes.position]
        if constraint.relation != "<=" or len(held) != 1:
            return None
        rest, term = e.as_independent(*held, as_Add=True)
        side = {held[0]: 1, -held[0]: -1}.get(term)
        return (held[0], side, -side * rest) if side and rest.free_symbols.isdisjoint(self.claim.x) else None

    def _g(self, j: int) -> sympy.Symbol:
        """The name of a constraint. A bound gets one when it is first needed."""
        return sympy.Symbol(f"g{self.labels.setdefault(j, len(self.labels) + 1)}")

    def _components(self, values: Vector, arguments: str) -> list[Step]:
        names = [sympy.Symbol(f"f{i}" if values[1:] else "f") for i in range(1, len(values) + 1)]
        return [Step(f"${{}}({arguments}) = {{}}$", *pair) for pair in zip(names, values)]

    def _problem(self) -> list[Step]:
        claim, order = self.claim, self.claim.order
        cone = Step(
            _CONES.get(order.kind, "the non-negative " + ("orthant" if claim.bifunction[1:] else "half-line"))
        )
        if order.generators and not order.is_orthant:
            cone = Step("the cone with the generators ${}$", order.generators)
        problem = Step(
            f"Problem. A point $x$ is {self.solution} if it is in $T(x)$ and {_DEMANDS[claim.concept]}."
        )
        f = self._components(
            tuple(e.replace(inert.Defined, lambda *_: sympy.S.Zero) for e in claim.bifunction), "x, y"
        )
        problem += Step(" Here $C$ is ") + cone + Step(", and", lines=f)
        relations = [Step("${}(x, y) = {}$", self._g(j), claim.constraints[j]) for j in self.labels]
        if not claim.constraints:
            return [problem, Step("$T(x)$ is the whole space.")]
        return [problem, Step("$T(x)$ is the set of $y$ with", lines=[*self._ranges(), *relations])]

    def _ranges(self) -> list[Step]:
        """The bounds, with the variables that share them on one line."""
        limits: dict[sympy.Symbol, tuple[list, list]] = {}
        for y, side, bound in self.bounds.values():
            limits.setdefault(y, ([], []))[side > 0].append(bound)
        groups: dict[tuple, list[sympy.Symbol]] = {}
        for y in filter(limits.__contains__, self.claim.y):
            groups.setdefault(
                (inert.Max(*limits[y][0] or [-sympy.oo]), inert.Min(*limits[y][1] or [sympy.oo])), []
            ).append(y)
        lines = []
        for (low, high), ys in groups.items():
            before = Step("${} <= ", low) if low != -sympy.oo else Step("$")
            after = Step(" <= {}$", high) if high != sympy.oo else Step("$")
            if len(ys) == len(self.claim.y) > 3:
                lines.append(before + Step("y_i") + after + Step(" for every $i$"))
            else:
                lines.append(_series(before + Step("{}", y) + after for y in ys))
        return lines

    def _membership(self, subject: Step, y: Vector, arguments: str) -> Step:
        """That a point is in T(x), with the value there of each constraint that is no bound."""
        given, lines = dict(zip(self.claim.y, y)), []
        for j in sorted(set(self.labels) - set(self.bounds)):
            constraint = self.claim.feasible[0][j]
            value = self._simplest(substitute(constraint.expression, given))
            relation = " = 0$" if constraint.relation == "==" else " <= 0$"
            lines.append(
                Step(f"${{}}({arguments})", self._g(j))
                + (Step(" = 0$") if value == 0 else _valued((value,)) + Step(relation))
            )
        bounds = ": it keeps the bounds" if self.bounds else ""
        link = (", and" if bounds else ", since") if lines else "."
        return subject + Step(f" is in $T(x)${bounds}{link}", lines=lines)

    def _simplest(self, e: sympy.Expr) -> sympy.Expr:
        with attempt():
            return within(min(1.0, remaining() / 4), lambda: simplest_form(e, self.claim.at_x))
        return e

    # The arguments.

    def _by_violation(self, index: int, grounds: Grounds) -> list[Step]:
        constraint = self.claim.constraints[index]
        at = {**self.claim.parameters, **self.claim.at_x, **dict(zip(self.claim.x, self.claim.location))}
        value = _valued((substitute(constraint.expression, at),))
        start = Step("$x$ is not in $T(x)$, which needs $g(x, y) = {}$, since $g(x, x)", constraint)
        return [start + value + Step("$.")]

    def _by_witness(self, witness: Vector, grounds: Grounds) -> list[Step]:
        given, sign = dict(zip(self.claim.y, witness)), -1 if self.dual else 1
        value = _valued(tuple(self._simplest(sign * substitute(f, given)) for f in self.claim.values[0]))
        start = Step(f"There $f({'y, x' if self.dual else 'x, y'})")
        return [
            self._membership(Step("The point $y") + _valued(witness) + Step("$"), witness, "x, y"),
            start + value + Step(f"$, which {_DEFEATS[self.claim.concept]}."),
        ]

    def _by_mixture(self, mixture: Sequence[tuple[sympy.Expr, Vector]], grounds: Grounds) -> list[Step]:
        steps = [
            self._membership(Step("The point $y") + _valued(y) + Step("$"), y, "x, y") for _, y in mixture
        ]
        start = Step(
            "With the shares ${}$, the values of $f(x, y)$ at these points add up to $v",
            tuple(share for share, _ in mixture),
        )
        value = _valued(tuple(map(self._simplest, mixed_value(self.claim, mixture))))
        return [*steps, start + value + Step(_NO_WEIGHT + "one of them negative.")]

    def _by_tangent(self, direction: Vector, grounds: Grounds) -> list[Step]:
        slopes = tuple(self._simplest(along(self.claim, f, direction)[1]) for f in self.claim.values[0])
        start = Step("At $y = x$, the derivative of $f(x, y)$ along $d = {}$ is $v", direction)
        return [
            Step("With $d = {}$, the point $y = x + t d$ is in $T(x)$ for all small $t >= 0$.", direction),
            start + _valued(slopes) + Step(_NO_WEIGHT + "$f(x, y)$ negative near $x$."),
        ]

    def _by_decision(self, evidence: None, grounds: Grounds) -> list[Step]:
        claim = self.claim
        values = tuple(map(self._simplest, claim.values[0]))
        shown = (
            self._components(tuple(-v for v in values), "y, x")
            if self.dual
            else self._components(values, "x, y")
        )
        names = tuple(sympy.Symbol(f"v{i}" if values[1:] else "v") for i in range(1, len(values) + 1))
        conditions: list[Formula] = [c for j, c in enumerate(claim.feasible[0]) if j not in self.bounds]
        conditions += [*claim.feasible[1], *claim.values[1], claim.order.defeats(names, claim.concept)]
        v = "-f(y, x)" if self.dual else "f(x, y)"
        lines = [*self._ranges(), *(Step("${}$", condition) for condition in conditions)]
        decided = Step("z3 shows, in exact real arithmetic, that these conditions have no solution.")
        if not all(map(_is_algebraic, [*values, *(c.expression for c in claim.feasible[0])])):
            decided += Step(
                " It takes each term that is not algebraic for a new variable, held only by bounds "
                "such as ${}$.",
                Sign(inert.exp(sympy.Symbol("t")) - 1 - sympy.Symbol("t"), ">="),
            )
        return [
            self._membership(Step("$x$"), claim.location, "x, x"),
            Step("At this $x$,", lines=shown),
            Step(f"With $v = {v}$, a counterexample $y$ would satisfy all of", lines=lines),
            decided,
            Step(f"Hence {_DEMANDS[claim.concept]}."),
        ]

    def _by_multipliers(self, evidence: Sequence[Multipliers], grounds: Grounds) -> list[Step]:
        steps = [self._membership(Step("$x$"), self.claim.location, "x, x")]
        for multipliers, reasons in zip(evidence, grounds.convexity, strict=True):
            lagrangian = dot(*zip(*weighted_terms(self.claim, multipliers)))
            least = self._simplest(substitute(lagrangian, self.claim.at_x))
            steps += [
                *self._lagrangian(multipliers, lagrangian),
                self._convexity(lagrangian, reasons),
                self._stationarity(multipliers) + Step(" So $x$ minimises $L$, with $L(x) = {}$.", least),
            ]
        return [*steps, self._conclusion()]

    def _by_enclosure(self, enclosure: Enclosure, grounds: Grounds) -> list[Step]:
        multipliers = enclosure.multipliers.at(enclosure.fixed)
        letters = {w: f"{self.weight}{i}" for i, w in enumerate(multipliers.weights, 1)}
        letters |= {m: f"{self.multiplier}{self._g(j).name[1:]}" for j, m in multipliers.constraints.items()}
        for unknown in (u for u in enclosure.centre if u not in self.claim.x):
            self.names[unknown] = sympy.Symbol(
                letters.get(unknown, f"{self.share}{len(self.names) + 1}"), real=True
            )
        given = [Step("${} = {}$", x, enclosure.fixed[x]) for x in self.claim.x if x in enclosure.fixed]
        start = Step("Put ") + _series(given) + Step(", and let") if given else Step("Let")
        unknowns, centre = tuple(enclosure.centre), tuple(_digits(c, 25) for c in enclosure.centre.values())
        equations = [Step("${} = 0$", equation) for equation in enclosure.equations]
        lagrangian = substitute(dot(*zip(*weighted_terms(self.claim, multipliers))), enclosure.fixed)
        return [
            start + Step(" ${}$ solve", unknowns, lines=equations),
            Step(
                "Krawczyk's test, in outward-rounded arithmetic, shows that there is such a solution within "
                "${}$, in each coordinate, of ${}$. Intervals and these equations show that this $x$ is "
                "in $T(x)$.",
                sympy.Float(enclosure.radius, 2),
                centre,
            ),
            *self._lagrangian(multipliers, lagrangian),
            self._convexity(lagrangian, grounds.convexity[0]),
            Step(
                "By the equations, $0$ is a subgradient of $L$ at $x$. "
                "So $x$ minimises $L$, with $L(x) >= 0$."
            ),
            self._conclusion(),
        ]

    def _weighted(self) -> Step:
        return Step("-{} . f(y, x)" if self.dual else "{} . f(x, y)", sympy.Symbol(self.weight))

    def _lagrangian(self, multipliers: Multipliers, lagrangian: sympy.Expr) -> list[Step]:
        choice = Step("Take the weight ${} = {}$ in ", sympy.Symbol(self.weight), multipliers.weights)
        interior = "the interior of " if self.claim.concept in ("efficient", "proper") else ""
        choice += Step(f"{interior}the dual cone $C+$")
        definition, lines = Step("$L(y) = ") + self._weighted(), []
        for j, value in multipliers.constraints.items():
            g, constraint = self._g(j), self.claim.feasible[0][j]
            name = sympy.Symbol(f"{self.multiplier}{g.name[1:]}")
            factor = Step("${}", name) if value in self.names else Step("${} = {}", name, value)
            sign = "" if constraint.relation == "==" else " >= 0"
            lines.append(factor + Step(f"{sign}$ for ${{}}(x, y) = {{}}$", g, constraint.expression))
            if len(multipliers.constraints) <= _LARGEST_MATRIX:
                definition += Step(" + {} {}(x, y)", name, g)
        if len(lines) > _LARGEST_MATRIX:
            definition += Step("$ plus each multiplier times its constraint")
        else:
            definition += Step("$")
        more = Step(", and these multipliers of constraints that are $0$ at $y = x$:", lines=lines)
        simplest = [Step("$L(y) = {}$", self._simplest(lagrangian))]
        opening = Step("The Lagrangian ") + definition + Step(" is then", lines=simplest)
        return [choice + (more if lines else Step(".")), opening]

    def _convexity(self, lagrangian: sympy.Expr, reasons: Sequence[Reason]) -> Step:
        if not reasons:
            return Step("$L$ is affine, and so convex.")
        if (form := self.shapes.quadratic(lagrangian)) is not None:
            hessian = {m: self._simplest(c * (1 + (m[0] == m[1]))) for m, c in form.items() if len(m) == 2}
            return Step("$L$ is convex, since ") + self._curvature(hessian)
        return Step(
            "$L$ is convex on a convex set that contains $T(x)$. Apart from affine terms, it is a sum of "
            "non-negative multiples of these:",
            lines=[line for reason in dict.fromkeys(reasons) for line in self._explained(reason)],
        )

    def _explained(self, reason: Reason, depth: int = 0) -> list[Step]:
        start = Step("Within it, ${}$" if depth else "${}$", reason.term)
        if reason.hessian is None:
            line = start + Step(f" is convex, as {reason.rule}.")
        else:
            line = start + Step(" is convex, since ") + self._curvature(reason.hessian)
        below = [step for part in reason.parts for step in self._explained(part, depth + 1)]
        return [line, *below] if depth else [line + Step("", lines=below)]

    def _curvature(self, hessian: Symmetric) -> Step:
        """That a Hessian is semidefinite. It is shown if it is small or diagonal."""
        held = sorted({i for pair in hessian for i in pair})
        some = 0 < len(held) < len(self.claim.y)
        where = Step(" in ${}$", tuple(self.claim.y[i] for i in held)) if some else Step("")
        if len(held) == 1:
            return Step("its second derivative") + where + Step(" is ${} >= 0$.", *hessian.values())
        if held and all(i == j for i, j in hessian):
            diagonal = Step(
                " is diagonal, with the non-negative entries ${}$.", tuple(hessian[i, i] for i in held)
            )
            return Step("its Hessian") + where + diagonal
        if 0 < len(held) <= _LARGEST_MATRIX:
            rows = [tuple(hessian.get((min(i, j), max(i, j)), sympy.S.Zero) for j in held) for i in held]
            where += Step(", ${}$,", Matrix(tuple(rows)))
        return Step("its Hessian") + where + Step(" is positive semidefinite.")

    def _stationarity(self, multipliers: Multipliers) -> Step:
        """That 0 is the gradient of L, or a subgradient if x may be at one of its kinks."""
        lines: dict[Kink, Step] = {}

        def choose(kink: Kink, values: Vector) -> Vector | None:
            if not (shares := multipliers.shares.get(kink)):
                return None
            if kink[0] == "norm":
                lines[kink] = Step("the norm of ${}$ is $0$, and is given the slope ${}$", kink[1], shares)
            elif (
                sum(not self.claim.admissible.implies(Sign(v - _taken(values, shares), "!=")) for v in values)
                > 1
            ):
                template = (
                    f"branches of the {kink[0]}imum of ${{}}$ meet, and their slopes get the shares ${{}}$"
                )
                lines[kink] = Step(template, kink[1], shares)
            return shares

        chain = ChainRule(self.shapes, self.claim.at_x, choose)
        for _, term in weighted_terms(self.claim, multipliers):
            chain(term)
        if not lines:
            return Step("The gradient of $L$ at $x$ is exactly $0$.")
        return Step(
            "$0$ is a subgradient of $L$ at $x$, by the choices at its kinks below.", lines=lines.values()
        )

    def _conclusion(self) -> Step:
        chain = Step("On $T(x)$, therefore, $") + self._weighted() + Step(" >= L(y) >= L(x) >= 0$.")
        if self.claim.concept in ("strong", "dual"):
            chain += Step(" This holds for each such weight, and these generate $C+$.")
        return chain + Step(f" Hence {_DEMANDS[self.claim.concept]}.")


def _is_algebraic(e: sympy.Expr) -> bool:
    return not e.has(inert.Elementary) and all(power.exp.is_Rational for power in e.atoms(sympy.Pow))


def _taken(values: Vector, shares: Vector) -> sympy.Expr:
    return next(value for value, share in zip(values, shares) if share != 0)
