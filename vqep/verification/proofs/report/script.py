"""A proof as a program: the claim, its evidence, and the source of the checker.

The program must run without vqep. So the modules of the checker that its argument needs are pasted into it,
each after those that it imports. So is `inert.py`, which holds the stand-ins for exp, Max and so on that
sympy cannot rewrite. They then share one namespace.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.resources import files

import sympy
from sympy.printing.str import StrPrinter

from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim

# The module of the checker that holds `check_<kind>`, for each kind of argument.
_CHECKERS = {
    "multipliers": "lagrangian",
    "decision": "decision",
    "enclosure": "krawczyk",
    "violation": "refutation",
    "witness": "refutation",
    "mixture": "improper",
    "tangent": "improper",
}
_CHECKER_PACKAGE = "vqep.verification.proofs.checker"
_PACKAGE_OF_INERT = "vqep.expressions.atoms"
_MEMBER_OF_INERT = re.compile(r"\binert\.(\w+)")

# A decision has no evidence, so its check takes a time limit. That is long, as the machine may be a slow one.
_DECISION_EVIDENCE = "3600  # the seconds that z3 may take"
# Python refuses decimal literals of over 4,300 digits. This many bits are about 3,000.
_LONGEST_DECIMAL_BITS = 10_000
# The items of a collection go on lines of their own if together they take this many characters.
_LINE_WIDTH = 90
_INDENT = "    "

_PROGRAM = '''"""Checks a proof again, with sympy and z3-solver. The exit status is 0 if the verdict stands.

`data` states the claim and the evidence, and the rest is the checker. A constraint Sign(g, "<=") is g <= 0.
Functions such as Max and exp are the checker's own, which sympy cannot rewrite.
"""

from __future__ import annotations


def data():
    from sympy import Rational, Symbol, oo, pi

    {x}, = x = sympy.symbols("x1:{end}", real=True)
    {y}, = y = sympy.symbols("y1:{end}", real=True)
    claim = {claim}
    evidence = {evidence}
    return claim, evidence


{checker}

if __name__ == "__main__":
    try:
        check_{kind}(*data())
    except Undecided as error:
        raise SystemExit(f"The check failed: {{error}}") from None
    print("{verdict}")
'''


def script_for(verdict: str, kind: str, claim: Claim, evidence: object) -> str:
    """The source of a program that runs `check_<kind>` on the claim and the evidence.

    Args:
        verdict: the word that the program prints if the check passes.
        kind: the kind of argument, which is a key of `_CHECKERS`.
        claim: the problem, the point and the concept of solution.
        evidence: the second argument of `check_<kind>`, such as the multipliers or a witness y. For a
            "decision", in which z3 decides the claim itself, a time limit is written in its place.
    """
    printer = _SourcePrinter(claim)
    claim_text = printer.write(claim)
    if kind == "decision":
        evidence_text = _DECISION_EVIDENCE
    else:
        evidence_text = printer.write(evidence)
    return _PROGRAM.format(
        claim=claim_text,
        evidence=evidence_text,
        x=", ".join(map(str, claim.x)),
        y=", ".join(map(str, claim.y)),
        end=len(claim.x) + 1,
        checker=_checker_source(kind, printer.functions),
        kind=kind,
        verdict=verdict,
    )


def _literal(number: int) -> str:
    """An integer as source. Python limits the length of a decimal literal, but not of a hexadecimal one."""
    if number.bit_length() < _LONGEST_DECIMAL_BITS:
        return str(number)
    return hex(number)


class _SourcePrinter(StrPrinter):
    """Python source for exact data. sympy calls `_print_<class>` for each node of an expression.

    Attributes:
        variables: the symbols x and y, which the program defines by name.
        functions: the names of the functions that have been written, which the program has to define.
    """

    def __init__(self, claim: Claim) -> None:
        super().__init__()
        self.variables = {*claim.x, *claim.y}
        self.functions: set[str] = set()

    def _print_Function(self, call: sympy.Function) -> str:
        self.functions.add(type(call).__name__)
        return super()._print_Function(call)

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        if symbol in self.variables:
            return symbol.name
        return f"Symbol({symbol.name!r}, real=True)"

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"Rational({_literal(number.p)}, {_literal(number.q)})"

    def _print_Integer(self, number: sympy.Integer) -> str:
        return _literal(number.p)

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Pow(self, power: sympy.Pow) -> str:
        if power.exp.is_Integer:
            return super()._print_Pow(power)
        # The checker's own `sqrt` and `raised` keep sympy from simplifying by signs that it only guesses.
        if 2 * power.exp == 1:
            return f"sqrt({self._print(power.base)})"
        return f"raised({self.write(power.base)}, {self.write(power.exp)})"

    def _print_ComplexRootOf(self, root: sympy.CRootOf) -> str:
        coefficients = self.doprint(root.poly.all_coeffs())
        return f"sympy.CRootOf(sympy.Poly({coefficients}, Symbol('t')), {root.index})"

    def write(self, value: object, indent: str = _INDENT) -> str:
        """The source of an expression, or of a dataclass, mapping or sequence that holds expressions.

        `indent` is that of the line on which the value starts.
        """
        if isinstance(value, sympy.Integer):
            # Standing alone, a plain literal would become Python's integer, and not sympy's.
            return f"Rational({_literal(value.p)})"
        if isinstance(value, sympy.Basic):
            return self.doprint(value)

        inner = indent + _INDENT
        if is_dataclass(value):
            items = [
                f"{field.name}={self.write(getattr(value, field.name), inner)}" for field in fields(value)
            ]
            return _bracketed(f"{type(value).__name__}(", items, ")", indent)
        if isinstance(value, Mapping):
            items = [f"{self.write(key, inner)}: {self.write(entry, inner)}" for key, entry in value.items()]
            return _bracketed("{", items, "}", indent)
        if isinstance(value, tuple | list):
            items = [self.write(entry, inner) for entry in value]
            return _bracketed("(", items, ")", indent)
        return repr(value)


def _bracketed(opening: str, items: list[str], closing: str, indent: str) -> str:
    """The items between brackets: on one line if they fit, and else each on a line of its own."""
    line = ", ".join(items)
    if len(line) >= _LINE_WIDTH:
        lines = [f"{indent}{_INDENT}{item}," for item in items]
        return "\n".join([opening, *lines, indent + closing])
    if len(items) == 1:
        # A tuple of one item needs its comma.
        line += ","
    return opening + line + closing


def _checker_source(kind: str, functions: set[str]) -> str:
    """The checker of this kind as one text, in which these functions and its own are plain names."""
    sources: dict[str, str] = {}
    _add_module(_CHECKERS[kind], sources)
    used = set(functions)
    for source in sources.values():
        used.update(_MEMBER_OF_INERT.findall(source))
    # The module makes these when it is asked for them, but a script has no module to ask.
    for name in sorted(used - vars(inert).keys()):
        sources["inert"] += f'{name} = elementary("{name}")\n'
    text = "\n\n".join(sources.values())
    return _MEMBER_OF_INERT.sub(r"\1", text)


def _add_module(module: str, sources: dict[str, str]) -> None:
    """Add a module's text to the `sources`, after the modules that it imports and without those imports."""
    if module in sources:
        return
    if module == "inert":
        folder = files(_PACKAGE_OF_INERT)
    else:
        folder = files(_CHECKER_PACKAGE)
    text = (folder / f"{module}.py").read_text(encoding="utf-8")
    lines = text.splitlines()

    # From the bottom up, so that deleting an import leaves the line numbers of those above it right.
    for node in reversed(ast.parse(text).body):
        if not isinstance(node, ast.ImportFrom):
            continue
        if node.level > 0:
            # The modules of the checker import each other by relative imports.
            _add_module(str(node.module), sources)
        elif node.module == _PACKAGE_OF_INERT:
            _add_module("inert", sources)
        elif node.module != "__future__":
            # An import from a library stays. One from __future__ may stand only at the top of the program.
            continue
        del lines[node.lineno - 1 : node.end_lineno]
    sources[module] = "\n".join([f"# ---- {module} ----", *lines, ""])
