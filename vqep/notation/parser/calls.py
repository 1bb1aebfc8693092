r"""The grammar of calls, of the language's functions and of the user's own.

    call      = function ["_" script] ["^" script] (arguments | binding | factors)
    arguments = "(" item {"," item} ")"                                 max(x1, 0)
    binding   = "(" sum "," name ["," sum "," sum] ")"                  sum(x[i], i, 1, n)
              | "(" sum "for" ranges ")"                                sum(x[i] for i in 1..n)
    factors   = signed {signed}                                         \sin 2 \pi t

Braces may stand for the round brackets, and in LaTeX square ones too. Only the reductions and `integral`
take a binding, and only a function in LaTeX takes factors without brackets.
"""

from __future__ import annotations

import numpy as np

from spaces.numerics.errors import InputError
from vqep.expressions.atoms.spelling import FUNCTIONS
from vqep.notation.parser import integrals, reductions, terms
from vqep.notation.parser.binders import is_unused
from vqep.notation.parser.brackets import split
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.operands import Operands
from vqep.notation.parser.ranges import Range, read_ranges
from vqep.notation.parser.reductions import REDUCTIONS
from vqep.notation.parser.terms import Level, Term
from vqep.notation.parser.tokens import QUOTED_LENGTH, FormulaError, Token, Tokens, canonical
from vqep.notation.scope import power

# The cost in the problem's work of calling a user's function, as a rule of thumb: a fixed part for its new
# parser, and a part for copying the table of the functions before it.
_EXPANSION_COST = 5
_COPIED_FUNCTIONS_PER_OPERATION = 10


class Calls(Operands):
    """The rules for what follows the name of a function."""

    def _call(self, token: Token) -> Term:
        r"""Read the rest of a call such as max(x1, 0), log_2(x), sin^2(x) or \sin x, after its name."""
        function = str(self.scope.function(token.text))
        if self.next.text == "_" and function in REDUCTIONS:
            return reductions.big_operator(self, function)
        subscripts = self._subscripts(function)
        exponent = None
        if self.accept("^"):
            exponent = self._exponent(token.text)

        if self._bracket_follows():
            term = self._binding_call(function)
            if term is None:
                term = self._result(function, self.bracket(several=True), subscripts)
        else:
            term = self._result(function, [self._bare_argument(token, function)], subscripts)
        if exponent is None:
            return term
        return terms.raised(power(term.node, exponent.node), term, exponent.tex)

    def _subscripts(self, function: str) -> list[Term]:
        """Read the base of log_2, or the variable and the order of diff_{t, 2}, if a subscript follows."""
        if self.next.text != "_":
            return []
        if function not in ("log", "diff"):
            raise self.unexpected("a bracket")
        self.take()
        return [self.within(part, self.sum) for part in split(self.script(), ",")]

    def _exponent(self, name: str) -> Term:
        """Read the 2 of sin^2(x). A negative exponent is refused, since it may mean the inverse function."""
        if self.next.text != "-":
            exponent = self.within(self.script(), self.sum)
            value = exponent.node.value
            if value is None or not np.any(value < 0):
                return exponent
        raise ambiguous(f"{name}^-1", f"1/{name}(x)", "the inverse function by its name, as in asin(x)")

    def _bracket_follows(self) -> bool:
        r"""Whether a bracket with arguments is ahead. The brace that opens \frac is none."""
        token = self.next
        if token.kind == "fraction":
            return False
        return token.text in ("(", "{") or (token.text == "[" and self.latex)

    def _bare_argument(self, token: Token, function: str) -> Term:
        r"""Read an argument without brackets, as in \sin 2 \pi t: constant factors, then one that varies.

        It ends before another function or a big operator, so that \sin t \cos t is a product of two values.
        `token` is the function's name as it was written.
        """
        name = token.text
        if token.kind != "function":
            f = name[:QUOTED_LENGTH]
            raise InputError(
                f"{f} is a function: write {f}(x)^2 for the square of its value, or {f}({f}(x))."
            )
        is_logarithm = name in FUNCTIONS and FUNCTIONS[name].is_logarithm
        start = self.at
        term = self._signed()
        while self.starts_factor() and self.next.kind != "function" and self.next.text not in ("∑", "∏", "∫"):
            # After a factor that varies, or the 2 of log 2 x, the argument may have ended already.
            if self.holds_time(self.since(start)) or term.node.degree.joint or is_logarithm:
                raise ambiguous(rf"\{name} a b", rf"\{name}(a b)", rf"\{name}(a) b")
            term = self._times(term, "", self._signed(), start)
        if self.next.text == "/":
            raise ambiguous(rf"\{name} a/b", rf"\{name}(a/b)", rf"\{name}(a)/b")
        if function in ("max", "min") and not term.node.shape:
            # The maximum of one number is that number, so this is likely the statement of a problem.
            raise InputError(f"Give the function alone, without {function}. To maximise it, negate it.")
        return term

    def _result(self, function: str, args: list[Term], subscripts: list[Term]) -> Term:
        """Return the value of a function, for arguments and subscripts that have been read."""
        if function in self.scope.functions:
            return self._expanded(function, args)
        if function == "log" and subscripts:
            # log_b(u) = log(u)/log(b).
            above = self.applied("log", args)
            below = self.applied("log", subscripts)
            return terms.divided(above.node / below.node, above, below)
        return self.applied(function, args + subscripts)

    def _binding_call(self, function: str) -> Term | None:
        """Read a bracket that binds a variable: (x[i], i, 1, n), (x[i] for i in 1..n) or (x(s), s).

        Return None, without moving, if the bracket ahead holds ordinary arguments.
        """
        if function not in (*REDUCTIONS, "integral") or function in self.scope.functions:
            return None
        inside = self.enclosed()
        body, *quantified = split(inside, "∀")
        # With a comma before it, as in max(0, x[i] for i in 1..n), the "for" belongs to one argument alone.
        if quantified and function != "integral" and len(split(body, ",")) == 1:
            self.skip_bracket()
            ranges = read_ranges(inside[len(body) :], self.scope)
            return reductions.reduced(self, function, ranges, body)

        parts = split(inside, ",")
        variable = self._bound_name(function, parts)
        if variable is None:
            return None
        self.skip_bracket()
        body, _, *limits = parts
        if function == "integral":
            return integrals.integral(self, variable, body, limits)
        first, last = limits
        return reductions.reduced(self, function, [Range(variable, [first], [last])], body)

    def _bound_name(self, function: str, parts: list[Tokens]) -> str | None:
        """Return the variable that the arguments (body, variable, first, last) bind; None for other ones."""
        if len(parts) == 1:
            return None
        _, variable, *limits = parts
        name = None
        if len(variable) == 1 and variable[0].kind == "name":
            name = canonical(variable[0].text)
        if function in ("max", "min"):
            # These take any number of ordinary arguments too, as in max(x1, x2, 0, 1).
            if name and len(limits) == 2 and is_unused(name, self.scope):
                return name
            return None
        if name and (len(limits) == 2 or (function == "integral" and not limits)):
            return name
        example = "x[i], i, 1, n"
        if function == "integral":
            example = "x(s), s, 0, t"
        raise InputError(f"{function} takes 1 argument, or a variable and limits: {function}({example}).")

    def _expanded(self, name: str, args: list[Term]) -> Term:
        """Return the value of a function that the parameters define, such as "K(t, s)" = "exp(t - s)".

        Its formula is read anew at each call, with the names of its arguments bound to these values.
        """
        scope = self.scope
        argument_names, formula = scope.functions[name]
        signature = ", ".join(argument_names)
        if len(args) != len(argument_names):
            raise InputError(f"{name} takes the arguments ({signature}), but has {len(args)}.")
        callers_bound = scope.bound
        all_functions = scope.functions
        # The formula sees none of the caller's indices, and only the functions before it. So no function
        # can call itself.
        earlier = list(all_functions).index(name)
        scope.bound = {argument: arg.node for argument, arg in zip(argument_names, args)}
        scope.functions = dict(list(all_functions.items())[:earlier])
        scope.spend(_EXPANSION_COST + earlier // _COPIED_FUNCTIONS_PER_OPERATION)
        try:
            inner = type(self)(formula, scope, nesting=self.nesting + 1)
            term = inner.within(inner.tokens[:-1], inner.sum)
        except FormulaError as error:
            # The error's column is one of the function's formula, not of the text that calls it.
            raise InputError(f"In {name}({signature}), column {error.offset + 1}: {error}") from None
        finally:
            scope.bound = callers_bound
            scope.functions = all_functions
        scope.readings[formula] = term.tex
        return Term(term.node, rf"{terms.name(name)}\left({terms.listing(args)}\right)", Level.POWER)
