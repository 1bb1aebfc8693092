"""The grammar of what follows the name of a function, or the sign of a sum, a product or an integral."""

from __future__ import annotations

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.notation.parser import terms
from vqep.notation.parser.binders import Binders
from vqep.notation.parser.cursor import Tokens, outermost, split, texts
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.ranges import Range, read_ranges
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import RELATIONS, FormulaError, Token, canonical
from vqep.notation.scope import power

_REDUCTIONS = ("sum", "prod", "max", "min")
_AFTER_A_SUM = ("k", "∑", "∏", "max", "min", ",", *RELATIONS)


class Calls(Binders):
    """Calls of the language's functions and of the user's own."""

    def _call(self, token: Token) -> Term:
        if token.text in ("∑", "∏"):
            return self._big_operator("sum" if token.text == "∑" else "prod")
        if token.text == "∫":
            return self._integral_sign()
        if token.text in ("(", "{"):
            return self._sequence()
        if token.text == "⎨":
            return self.cases()
        function = str(self.scope.function(token.text))
        if self.next.text == "_" and function in _REDUCTIONS:
            return self._big_operator(function)
        if self.next.text == "_" and function not in ("log", "diff"):
            raise self.unexpected("a bracket")
        details = (
            [self.within(part, self.sum) for part in split(self.script(), ",")] if self.accept("_") else []
        )
        exponent = self._exponent(token.text) if self.accept("^") else None
        if self.next.kind != "fraction" and self.next.text in ("(", "{", "[")[: 2 + self.latex]:
            term = self._bound_call(function)
            args = [] if term else self.bracket(several=True)
        elif token.kind == "function":
            term, args = None, [self._argument(token.text)]
            if function in ("max", "min") and not args[0].node.shape:
                raise InputError(f"Give the function alone, without {function}. To maximise it, negate it.")
        else:
            f = token.text[:20]
            raise InputError(
                f"{f} is a function: write {f}(x)^2 for the square of its value, or {f}({f}(x))."
            )
        if function in self.scope.functions:
            term = self._expanded(function, args)
        elif function == "log" and details:
            above, below = self.applied("log", args), self.applied("log", details)
            term = terms.divided(above.node / below.node, above, below)
        term = term or self.applied(function, args + details)
        return terms.raised(power(term.node, exponent.node), term, exponent.tex) if exponent else term

    def _exponent(self, f: str) -> Term:
        """That of sin^2(x)."""
        exponent = None if self.next.text == "-" else self.within(self.script(), self.sum)
        if exponent is None or (exponent.node.value is not None and np.any(exponent.node.value < 0)):
            raise ambiguous(f"{f}^-1", f"1/{f}(x)", "the inverse function by its name, as in asin(x)")
        return exponent

    def _argument(self, f: str) -> Term:
        """Without brackets: constant factors and then one that varies, as in LaTeX's sin 2 pi t."""
        start, term = self.at, self._signed()
        is_logarithm = f in FUNCTIONS and FUNCTIONS[f].is_logarithm
        while self._starts_factor() and self.next.kind != "function" and self.next.text not in "∑∏∫":
            if self.holds_time(self.tokens[start : self.at]) or term.node.degree.joint or is_logarithm:
                raise ambiguous(rf"\{f} a b", rf"\{f}(a b)", rf"\{f}(a) b")
            term = self._times(term, "", self._signed(), start)
        if self.next.text == "/":
            raise ambiguous(rf"\{f} a/b", rf"\{f}(a/b)", rf"\{f}(a)/b")
        return term

    def _bound_call(self, function: str) -> Term | None:
        """sum(body, i, first, last) or sum(body for i in first..last), and the like; None for other calls."""
        if function not in (*_REDUCTIONS, "integral") or function in self.scope.functions:
            return None
        inside = self.enclosed()
        (body, *tail), parts = split(inside, "∀"), split(inside, ",")
        if tail and function != "integral" and not split(body, ",")[1:]:
            self.skip_bracket()
            return self.reduced(function, read_ranges(inside[len(body) :], self.scope), body)
        named = len(parts) > 1 and len(parts[1]) == 1 and parts[1][0].kind == "name"
        name = canonical(parts[1][0].text) if named else ""
        if function in ("max", "min") and not (named and len(parts) == 4 and self._is_unused(name)):
            return None
        if len(parts) == 1:
            return None
        if not named or len(parts) not in ((2, 4) if function == "integral" else (4,)):
            example = "x(s), s, 0, t" if function == "integral" else "x[i], i, 1, n"
            raise InputError(f"{function} takes 1 argument, or a variable and limits: {function}({example}).")
        self.skip_bracket()
        if function == "integral":
            return self.integral(name, parts[0], parts[2:])
        return self.reduced(function, [Range(name, parts[2:3], parts[3:])], parts[0])

    def _is_unused(self, name: str) -> bool:
        grid = self.scope.grid
        return name != "n" and not self.scope.knows(name) and not (grid and name in grid.names)

    def _scripts(self) -> tuple[Tokens | None, Tokens | None]:
        below = self.script() if self.accept("_") else None
        above = self.script() if self.accept("^") else None
        return self.script() if below is None and self.accept("_") else below, above

    def _big_operator(self, function: str) -> Term:
        below, above = self._scripts()
        if not below:
            raise InputError(
                f"This needs an index and its limits. Write {function}(x[i], i, 1, n), or {function}(x^2) "
                "of a whole vector."
            )
        ranges = read_ranges(below, self.scope)
        for own in ranges:
            if own.open_ended or not own.last:
                own.last = [above] if above else []
            elif above:
                raise InputError(f"The index {own.name} has two upper limits. Keep one.")
        term = self.reduced(function, ranges, self.extent())
        if (
            any(own.name == "k" for own in ranges)
            and "k" in self.scope.running
            and "k" not in self.scope.bound
        ):
            *_, end = outermost(self.tokens, self.at)
            after = (text for text in texts(self.tokens[self.at : end]) if text in _AFTER_A_SUM)
            if next(after, "") == "k":
                raise ambiguous(
                    f"A k after the {function} over k", "brackets around all that it covers", "use i in it"
                )
        return term

    def _sequence(self) -> Term:
        """A general term in brackets, with the range of its index as scripts. Infinity is n."""
        self.at -= 1
        body, (below, above) = self.skip_bracket(), self._scripts()
        ranges = read_ranges(below or (), self.scope)
        for own in ranges:
            if own.open_ended:
                own.last = [above] if above and texts(above) != ["inf"] else []
        term = self.family(body, ranges)
        return Term(term.node, rf"\left({term.tex}\right)")

    def _integral_sign(self) -> Term:
        below, above = self._scripts()
        *_, end = outermost(self.tokens, self.at)
        if self.tokens[end].kind != "differential":
            raise InputError(
                "An integral ends with its differential, as in ds. Or write integral(x(s), s, 0, t)."
            )
        body, self.at = self.tokens[self.at : end], end + 1
        ends = [below, above] if below and above else []
        if below and not above and texts(below[:1]) == ["["]:
            ends = split(below[1:-1], ",")
        whole = not above and (
            not below or (len(below) == 1 and below[0].kind == "name" and self._is_unused(below[0].text))
        )
        if len(ends) != 2 and not whole:
            raise InputError("An integral needs both of its limits, or none for the whole interval.")
        if not body and self._starts_factor():
            raise InputError("The differential ends an integral. Write it after the integrand.")
        body = body[:-1] if texts(body[-1:]) == ["·"] else body
        return self.integral(self.tokens[end].text, body or [Token("number", "1", self.next.offset)], ends)

    def _expanded(self, name: str, args: list[Term]) -> Term:
        """A function that the parameters define. Its formula sees its arguments and the earlier functions."""
        scope, (names, text) = self.scope, self.scope.functions[name]
        if len(args) != len(names):
            raise InputError(f"{name} takes the arguments ({', '.join(names)}), but has {len(args)}.")
        state, earlier = (scope.bound, scope.functions), list(scope.functions).index(name)
        scope.bound = {own: arg.node for own, arg in zip(names, args)}
        scope.functions = dict(list(scope.functions.items())[:earlier])
        scope.spend(5 + earlier // 10)
        try:
            inner = type(self)(text, scope)
            inner.nesting = self.nesting + 1
            term = inner.within(inner.tokens[:-1], inner.sum)
        except FormulaError as error:
            raise InputError(f"In {name}({', '.join(names)}), column {error.offset + 1}: {error}") from None
        finally:
            scope.bound, scope.functions = state
        scope.readings[text] = term.tex
        return Term(term.node, rf"{terms.name(name)}\left({terms.listing(args)}\right)", Level.POWER)
