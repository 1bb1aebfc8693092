"""The grammar of sums, products and powers. Each subclass adds what binds more tightly.

    sum     = product {("+" | "-") product}
    product = signed {["*" | "·" | "/" | "@"] signed}
    signed  = {"+" | "-"} ("√" signed | postfix) ["^" signed]
    script  = "{" tokens "}" | "(" tokens ")" | token
    bracket = opener item {"," item} closer

So products group from the left and powers from the right, and a sign binds less tightly than a power:
a/b/c is (a/b)/c, a^b^c is a^(b^c), and -a^2 is -(a^2).
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod

from spaces.numerics.errors import InputError
from vqep.expressions import graph, limits
from vqep.expressions.graph import Node
from vqep.notation.parser import misreads, terms
from vqep.notation.parser.cursor import Cursor
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import BARS, CLOSERS, FormulaError, Tokens, names_in
from vqep.notation.scope import power

LONE_ROW = "A transposed vector must multiply a vector, as in x'y or x'Ay. A list needs no transpose."
# In LaTeX: what needs a whole function, and would change its meaning under an integral over t, where x(t) is
# one number.
_NEEDS_WHOLE_FUNCTION = re.compile(r"\\(\||langle|operatorname|max|min|int|top)|J")
_FACTOR_OPENERS = ("(", "{", "[", "⟨", "√", "∑", "∏", "∫")

# The cost of a product with a matrix on the right, as a rule of thumb: so many multiplications count as one
# operation of the problem's work, and each entry of the result costs as much as so many further ones.
_MULTIPLICATIONS_PER_OPERATION = 100_000
_MULTIPLICATIONS_PER_ENTRY = 200


class Grammar(Cursor, ABC):
    """Recursive descent over one text. A rule reads from the next token on, and moves past what it read."""

    @abstractmethod
    def _postfix(self) -> Term:
        """Read an operand with its indices and primes, such as x[1] or A'."""

    @abstractmethod
    def _item(self) -> Term:
        """Read one entry of a bracket."""

    def sum(self) -> Term:
        """Read terms between + and -, such as 2x1 - x2 + 1."""
        parts = [self._product()]
        while self.next.text in ("+", "-"):
            # The sign is left for `_signed`, so a - b is the sum of a and -b.
            parts.append(self._product())
        if len(parts) == 1:
            return parts[0]
        node = self.scope.admit(graph.add([part.node for part in parts]))
        return terms.added(node, parts)

    def _product(self) -> Term:
        """Read factors with or without signs between them, such as 2x1*x2/3 or x'Ay."""
        start = self.at
        term = self._signed()
        sign = ""
        while True:
            if self.next.text in ("*", "·", "/", "@"):
                sign = self.take().text
            elif not self.starts_factor():
                break
            elif sign == "/":
                raise FormulaError("a/b c is ambiguous: write (a/b)*c or a/(b*c).", self.next.offset)
            else:
                sign = ""
                misreads.check_mixed_number(self)
            term = self._times(term, sign, self._signed(), start)
        if term.row and not term.listed:
            # Only an explicit product such as x'@A may end as a row, which is then a vector like any other.
            if sign != "@":
                raise InputError(LONE_ROW)
            return term._replace(row=False)
        return term

    def starts_factor(self) -> bool:
        """Whether a factor follows with no sign before it, as in 2x1 and (a + b)(c + d)."""
        token = self.next
        if token.text in BARS:
            if token.kind in ("open", "close"):
                return token.kind == "open"
            # A bar whose side is not marked closes its like, if that is the innermost open bracket.
            return self.open[-1:] != [token.text]
        if token.kind == "number":
            # LaTeX has x_1 2^k. In plain text, x 2 is more likely a slip.
            return self.latex and self.tokens[self.at - 1].kind != "number"
        return token.kind in ("name", "function") or token.text in _FACTOR_OPENERS

    def _times(self, left: Term, sign: str, right: Term, start: int) -> Term:
        """Return the product or the quotient of two terms that have just been read.

        Args:
            left, right: the factors.
            sign: the one between them, which is empty in 2x and Ax.
            start: the place of the first token of `left`.
        """
        if right.row and left.node.shape and not right.listed:
            raise InputError(LONE_ROW)
        is_matrix_product = _is_matrix_product(left, sign, right)
        if is_matrix_product:
            term = self._matrix_product(left, right)
        elif sign == "/":
            term = terms.divided(left.node / right.node, left, right)
        else:
            term = self._entrywise_product(left, sign, right, start)
        self.scope.admit(term.node)

        # A row stays one until it meets a vector: x'A, x'/2 and 2x' are rows, and x'y is a number.
        if not term.node.shape:
            return term
        if left.row:
            return term._replace(row=True, listed=left.listed and not is_matrix_product)
        if right.row and not left.node.shape:
            return term._replace(row=True, listed=right.listed)
        return term

    def _matrix_product(self, left: Term, right: Term) -> Term:
        """Return left@right. Its LaTeX has the transposes that make it right for column vectors."""
        a = left.node
        b = right.node
        if len(b.shape) == 2:
            entries = a.size * b.shape[1]
            self.scope.spend(
                entries * (_MULTIPLICATIONS_PER_ENTRY + b.size) // _MULTIPLICATIONS_PER_OPERATION
            )
        node = graph.matmul(a, b)
        # Only a vector on the left needs a transpose added. A list is shown as a column even if it is a row.
        shows_transpose = left.row and not left.listed
        if len(a.shape) != 1 or shows_transpose:
            return terms.multiplied(node, left, right)
        if len(b.shape) == 2 and not left.row:
            # The vector x@A is the column A'x.
            return terms.multiplied(node, terms.raised(b, right, r"\top"), left)
        return terms.multiplied(node, terms.raised(a, left, r"\top"), right)

    def _entrywise_product(self, left: Term, sign: str, right: Term, start: int) -> Term:
        """Return left*right, entry by entry. The arguments are those of `_times`."""
        a = left.node
        b = right.node
        # x(t)·t and x[k]·k are vectors in the graph, but their writer thinks of single values.
        whole_vectors = bool(a.shape and b.shape) and not self.holds_running_name(self.since(start))
        if sign == "·" and whole_vectors:
            raise InputError("u·v is ambiguous: write dot(u, v), or u*v for the products of the entries.")
        # Without a sign of its own, the LaTeX would look like a product of linear algebra.
        if whole_vectors or (len(a.shape) == 2 and b.shape):
            return terms.multiplied(a * b, left, right, r"\odot")
        return terms.multiplied(a * b, left, right)

    def _signed(self) -> Term:
        """Read one factor with its signs and its exponent, such as -x1^2 or √2."""
        negative = False
        while self.next.text in ("+", "-"):
            if self.take().text == "-":
                negative = not negative
        # Every ring of rules passes through here, so this one count bounds the recursion. The formula itself
        # is the first level.
        self.nesting += 1
        if self.nesting > limits.NESTING + 1:
            raise InputError(f"Brackets and powers are nested more than {limits.NESTING} deep.")
        if self.accept("√"):
            radicand = self._signed()
            term = self.applied("sqrt", [radicand])
        else:
            term = self._postfix()
        if self.accept("^"):
            term = self._raised(term)
        self.nesting -= 1
        if negative:
            term = terms.negated(-term.node, term)
        if term.node.args:  # A name or a number is no operation, and costs no work.
            self.scope.admit(term.node)
        return term

    def _raised(self, base: Term) -> Term:
        """Read the exponent after a ^, such as the -2 of x^-2, and return the power."""
        start = self.at
        exponent = self._signed()
        if exponent.row:
            raise InputError(LONE_ROW)
        misreads.check_exponent(self, start)
        term = terms.raised(power(base.node, exponent.node), base, exponent.tex)
        return term._replace(listed=False)

    def applied(self, function: str, args: list[Term]) -> Term:
        """Return one of the language's functions, applied to arguments that have been read."""
        node = self.scope.call(function, [arg.node for arg in args])
        grid = self.scope.grid
        if function == "integral" and grid and grid.names == ["t"]:
            # On an interval, integral(v) is shown with an integral sign, where that reads back the same.
            (integrand,) = args
            if not _NEEDS_WHOLE_FUNCTION.search(integrand.tex):
                ends = [terms.constant(end) for end in grid.axes[0].ends]
                return terms.integrated(node, integrand, "t", ends)
        return terms.called(node, function, args, unweighted=self.scope.metric is graph.ONE)

    def script(self) -> Tokens:
        """Take the tokens of a script after its _ or ^, such as {i + 1} or 2, without reading them yet."""
        if self.next.kind == "end":
            raise self.unexpected("a subscript or a superscript")
        if self.next.text in ("{", "("):
            return self.skip_bracket()
        return [self.take()]

    def scripts(self) -> tuple[Tokens | None, Tokens | None]:
        """Take scripts such as _{i=1}^n, in either order. Return the lower and the upper one, or None."""
        below = None
        above = None
        if self.accept("_"):
            below = self.script()
        if self.accept("^"):
            above = self.script()
        if below is None and self.accept("_"):
            below = self.script()
        return below, above

    def bracket(self, several: bool, dots: bool = False) -> list[Term]:
        """Read the bracket ahead, such as (a, b) or |x1|, and return its entries.

        Args:
            several: whether it may hold more than one entry.
            dots: whether an entry after the first may be dots. Its node then has the operation "dots".
        """
        opener = self.take().text
        self.open.append(opener)
        items = [self._item()]
        commas = []
        while several and self.accept(","):
            commas.append(self.at - 1)
            if dots and self.accept(".."):
                items.append(Term(Node("dots"), r"\vdots"))
            else:
                items.append(self._item())
        if not self.accept(CLOSERS[opener]):
            raise self.unexpected(repr(CLOSERS[opener]))
        misreads.check_commas(self, commas)
        self.open.pop()
        return items

    def holds_running_name(self, tokens: Tokens) -> bool:
        """Whether the tokens name t, k or a bound variable, and so speak of single values."""
        names = names_in(tokens)
        for name, node in self.scope.bound.items():
            # An argument of a user's function is bound too, but may be a whole vector such as x.
            if node.shape and node.degree.joint:
                names.discard(name)
        return not names.isdisjoint(self.scope.running)

    def holds_time(self, tokens: Tokens) -> bool:
        """Whether the tokens name a variable of integration, or a coordinate such as t."""
        scope = self.scope
        names = names_in(tokens)
        if any(scope.bound.get(name) in scope.axes for name in names):
            return True
        return scope.grid is not None and not names.isdisjoint(scope.grid.names)


def _is_matrix_product(left: Term, sign: str, right: Term) -> bool:
    """Whether a product is that of linear algebra, as A@x, Ax, x'y and x'*y are. A*x is not."""
    if sign == "@":
        return True
    if sign == "/" or not right.node.shape:
        return False
    return left.row or (len(left.node.shape) == 2 and sign != "*")
