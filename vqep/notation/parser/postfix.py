"""The grammar of what follows an operand: an index, a prime, or the arguments of a function's value.

    postfix   = operand {"'" | "⁺" | index | arguments}
    arguments = ["^" script] "(" item {"," item} ")"

The same text can be a product: x(1 - t) is a value of x, but t(1 - t) and x(1 - x) are products. So whether
a bracket belongs here depends on what stands before it, and on what it holds. If it does not, it is left
for `Grammar._product`. A function, in this file, is an element of a function space, such as x.
"""

from __future__ import annotations

from abc import abstractmethod

from spaces.numerics.errors import InputError
from vqep.expressions import graph
from vqep.expressions.graph import Node
from vqep.notation.parser import indices, misreads, terms
from vqep.notation.parser.brackets import split
from vqep.notation.parser.grammar import LONE_ROW, Grammar
from vqep.notation.parser.misreads import ambiguous
from vqep.notation.parser.terms import Term
from vqep.notation.parser.tokens import Tokens, canonical, names_in
from vqep.notation.scope import power


class Postfix(Grammar):
    """The rules for what follows an operand."""

    @abstractmethod
    def _operand(self) -> Term:
        """Read a number, a name, a call or a bracket."""

    def _postfix(self) -> Term:
        """Read an operand and all that clings to it, such as A'[1], (x - 1)⁺ or x'(t)."""
        first = self.at
        term = self._operand()
        while True:
            sign = self.next.text
            if sign == "'":
                term = self._primed(term)
            elif sign in ("[", "_") and indices.is_index(self, term, first):
                term = indices.indexed(self, term, first)
            elif sign == "⁺":
                self.take()
                term = self.applied("max", [term, Term(graph.ZERO, "0")])
            elif sign in ("(", "^"):
                value = self._evaluated(term, first)
                if value is None:
                    return term
                term = value
            else:
                return term

    def _is_function(self, node: Node) -> bool:
        """Whether the space is one of functions, and the node has a value at each of its grid points."""
        return self.scope.grid is not None and node.shape == (self.scope.n,)

    def _primed(self, term: Term) -> Term:
        """Read the primes of a derivative such as x'', in a function space; or else a transpose."""
        first_prime = self.at
        # Under an integral, a value such as x(s) is a function of its free variable.
        while self.next.kind == "prime" and (self._is_function(term.node) or term.node.free):
            self.take()
        order = self.at - first_prime
        if order == 0 or (order == 1 and self._prime_is_transpose()):
            self.at = first_prime
            return self._transposed(term)
        node = self.scope.call("diff", [term.node, graph.number(order)])
        return terms.primed(node, term, order)

    def _prime_is_transpose(self) -> bool:
        """Whether what follows a function's single prime makes that a transpose, as in x'@y and x'Ay.

        It is a derivative before an argument, as in x'(t), and where no factor follows. x'y is refused.
        """
        following = self.next.text
        if following not in ("*", "·", "@") and not self.starts_factor():
            return False
        factor = following
        if following in ("*", "·"):
            factor = self.peek(1)
        if factor == "@" or self.scope.is_matrix(factor):
            return True
        if following != "(" or misreads.holds_variable(self.enclosed()):
            raise ambiguous("x' v", "diff(x)*v or x'(t)*v for the derivative", "x@v for the transpose")
        return False

    def _transposed(self, term: Term) -> Term:
        """Read the sign of a transpose, as in A', x' or (1, 2)'."""
        self.take()
        if not term.node.shape:
            raise InputError("A number has no transpose. An exponent T needs a value in parameters.")
        is_vector = len(term.node.shape) == 1
        if is_vector and term.listed:
            # A list is always shown as a column, so its LaTeX stays.
            return term._replace(row=not term.row)
        # A row has no power, entry or second transpose. A \left[ after it opens a factor.
        if is_vector and self.next.text in ("^", "[", "'") and self.next.kind != "open":
            raise InputError(LONE_ROW)
        node = self.scope.admit(graph.transpose(term.node))
        return terms.raised(node, term, r"\top")._replace(row=is_vector)

    def _evaluated(self, term: Term, first: int) -> Term | None:
        """Read the arguments of a value such as x(t), K(t, s) or x^2(t), where a ( or a ^ is ahead.

        Args:
            term: what stands before them.
            first: the place of its first token.

        Returns:
            The value; or None, without moving, if what follows is a factor or a plain exponent.
        """
        head = self.since(first)
        if len(head) == 1 and canonical(head[0].text) in self.scope.bound:
            return self._bound_name_evaluated(term)
        is_named = self._is_named_quantity(head)
        if term.row or not (is_named or term.node.shape):
            return None
        if self.next.text == "^":
            if is_named and len(head) == 1:
                return self._power_of_value(term)
            return None

        inside = self.enclosed()
        if self._is_function(term.node) and self._takes_arguments(term, head, is_named, inside):
            misreads.check_composition(inside, self.scope)
            return self._value(term)
        if not is_named:
            return None
        if len(term.node.shape) == 2:
            return self._matrix_evaluated(term, first, inside)
        misreads.check_call(self, term.node, head, inside)
        return None

    def _is_named_quantity(self, head: Tokens) -> bool:
        """Whether the tokens are a variable or a parameter, perhaps with an index or a prime: x, g', q[k].

        A call such as sin(t), a running name such as t, and a value such as x(t) are not.
        """
        name = head[0]
        if name.kind != "name" or self.scope.function(name.text):
            return False
        return canonical(name.text) not in self.scope.running and head[-1].text != ")"

    def _depends_on_unknowns(self, tokens: Tokens) -> bool:
        """Whether the tokens name x or y, or an argument of a user's function that holds them."""
        if misreads.holds_variable(tokens):
            return True
        bound = self.scope.bound
        return any(name in bound and bound[name].degree.joint for name in names_in(tokens))

    def _takes_arguments(self, function: Term, head: Tokens, is_named: bool, inside: Tokens) -> bool:
        """Whether a bracket with the tokens `inside` holds the arguments of the function before it.

        `head` has the tokens of the function, and `is_named` is what `_is_named_quantity` says of them.
        """
        if self._depends_on_unknowns(inside):  # As in x(1 - x).
            return False
        is_derivative = head[0].text == "diff" or head[-1].kind == "prime"
        if is_named or is_derivative:
            return True
        # Any other formula must be a whole function of x or y, before a bare argument: (A@x)(t).
        if not function.node.degree.joint or self.holds_running_name(head):
            return False
        return misreads.are_arguments(inside, self.scope)

    def _matrix_evaluated(self, matrix: Term, first: int, inside: Tokens) -> Term | None:
        """Read the bracket after a matrix's name, in K(t, s) or A(x)(t). Otherwise as `_evaluated`."""
        scope = self.scope
        # In a function space, an n by n matrix holds the values of a kernel at all pairs of nodes.
        is_kernel = scope.grid is not None and matrix.node.shape == (scope.n, scope.n)
        if is_kernel and len(split(inside, ",")) > 1 and not self._depends_on_unknowns(inside):
            return self._value(matrix)
        if len(inside) != 1 or not misreads.are_arguments(inside, scope):
            misreads.check_call(self, matrix.node, self.since(first), inside)
            return None
        after_bracket = self.peek(3)
        if after_bracket not in ("^", "("):
            return None
        # A(x) is multiplied out here, so that a further bracket applies to A@x, and not to x alone.
        vector = self._operand()
        if self.next.text == "^":
            raise ambiguous("A(x)^p", "(A@x)^p", "A@(x^p)")
        return self._times(matrix, "@", vector, first)

    def _bound_name_evaluated(self, term: Term) -> Term | None:
        """Read u(t) in the formula of a user's function H(u). Otherwise as `_evaluated`.

        The argument u may be a whole function, as in H(x), or a single value, as in H(x(s)) and H(t).
        """
        is_function = self._is_function(term.node)
        is_unknown = bool(term.node.degree.joint)
        if self.next.text == "^":
            if is_unknown:
                return self._power_of_value(term)
            return None
        inside = self.enclosed()
        if self.scope.grid is None or self._depends_on_unknowns(inside):
            return None
        is_bare = misreads.are_arguments(inside, self.scope)
        if is_function and (is_bare or (is_unknown and len(inside) == 1)):  # As in u(t) and u(1).
            return self._value(term)
        if is_unknown and (is_function or is_bare):
            raise ambiguous("u(v), for an argument u,", "u*(v) for the product", "x(v) for a value of x")
        return None

    def _power_of_value(self, function: Term) -> Term | None:
        """Read the ^2(t) of x^2(t), which is x(t)^2. Return None, without moving, for any other power."""
        if not self._is_function(function.node) or self.peek(1) in ("", "-", "+"):
            return None
        caret = self.at
        self.take()
        script = self.script()
        if self.next.text != "(" or self._depends_on_unknowns([*script, *self.enclosed()]):
            self.at = caret
            return None
        inside = self.enclosed()
        if len(inside) != 1 and not misreads.are_arguments(inside, self.scope):
            raise ambiguous("x^p(u)", "x(u)^p for the value at u", "x^p*(u) for the product")
        value = self._value(function)
        exponent = self.within(script, self.sum)
        return terms.raised(power(value.node, exponent.node), value, exponent.tex)

    def _value(self, function: Term) -> Term:
        """Read arguments such as (1 - t) or (t1, t2), and return the function's value there."""
        args = self.bracket(several=True)
        grid = self.scope.require_grid("A function value")
        node = grid.value(function.node, [arg.node for arg in args])
        return terms.evaluated(self.scope.admit(node), function, args)
