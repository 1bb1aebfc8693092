"""The modulus of monotonicity and the Lipschitz constant of an operator, and how they combine."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from vqep.verification.audits.bounds import Range


@dataclass(frozen=True)
class Growth:
    """Proved bounds on an operator G. The default is that of a constant operator.

    Attributes:
        modulus: <G(x) - G(y), x - y> >= modulus norm(x - y)^2. G is monotone if it is at least 0. It may be
            negative, and -oo claims nothing.
        lipschitz: dual_norm(G(x) - G(y)) <= lipschitz norm(x - y). oo claims nothing.
        rules: the names of the rules that gave the modulus, as the report prints them.
    """

    modulus: sympy.Expr = sympy.S.Zero
    lipschitz: sympy.Expr = sympy.S.Zero
    rules: tuple[str, ...] = ()

    def __add__(self, other: Growth) -> Growth:
        """The bounds on a sum of two operators: both inequalities add."""
        return Growth(
            self.modulus + other.modulus, self.lipschitz + other.lipschitz, self.rules + other.rules
        )

    @staticmethod
    def of_symmetric(eigenvalues: Range, rule: str) -> Growth:
        """For an operator on a convex set whose derivative is symmetric, with its eigenvalues in this range.

        By the mean value theorem, the least eigenvalue is a modulus, and the largest size of one is a
        Lipschitz constant.
        """
        return Growth(eigenvalues.low, max(abs(eigenvalues.low), abs(eigenvalues.high)), (rule,))

    def renormed(self, squares: Range) -> Growth:
        """The bounds in another norm, whose square lies in this range where the present norm is 1."""
        if squares.low == 0:
            largest_ratio = sympy.oo
        else:
            largest_ratio = 1 / squares.low
        # The range of (present norm / other norm)^2.
        ratios = Range(1 / squares.high, largest_ratio)
        # A negative modulus is worst at the largest ratio, and a positive one at the smallest.
        modulus = product(Range(self.modulus, self.modulus), ratios).low
        # The ratio enters once through the norm of x - y, and once through the dual norm.
        lipschitz = product(Range(sympy.S.Zero, self.lipschitz), ratios).high
        return Growth(modulus, lipschitz, self.rules)


NOTHING_KNOWN = Growth(-sympy.oo, sympy.oo)


def times(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """The product of two bounds. An infinite bound stands for a finite number, so 0 times it is 0."""
    if a == 0 or b == 0:
        return sympy.S.Zero
    return a * b


def product(first: Range, second: Range) -> Range:
    """The range of the product of two numbers from these ranges."""
    corners = [times(a, b) for a in first for b in second]
    return Range(min(corners), max(corners))
