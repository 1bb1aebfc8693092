"""A proof as a program: the claim, its evidence, and the source of the checker."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.resources import files
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from vqep.expressions.atoms import inert
from vqep.verification.proofs.checker.claim import Claim

_CHECKERS = {
    "multipliers": "lagrangian",
    "decision": "decision",
    "enclosure": "krawczyk",
    "violation": "refutation",
    "witness": "refutation",
    "mixture": "improper",
    "tangent": "improper",
}
_MEMBER_OF_INERT = re.compile(r"\binert\.(\w+)")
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


def _literal(number: int) -> str:
    """Python limits the length of a decimal literal, but not that of a hexadecimal one."""
    return str(number) if number.bit_length() < 10_000 else hex(number)


class _Source(StrPrinter):
    """Python source for exact expressions."""

    def __init__(self, claim: Claim) -> None:
        super().__init__()
        self.variables = {*claim.x, *claim.y}
        self.functions: set[str] = set()  # The names of those that have been written.

    def _print_Function(self, call: sympy.Function) -> str:
        self.functions.add(type(call).__name__)
        return super()._print_Function(call)

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return symbol.name if symbol in self.variables else f"Symbol({symbol.name!r}, real=True)"

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"Rational({_literal(number.p)}, {_literal(number.q)})"

    def _print_Integer(self, number: sympy.Integer) -> str:
        return _literal(number.p)

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Pow(self, power: sympy.Pow) -> str:
        if power.exp.is_Integer:
            return super()._print_Pow(power)
        if 2 * power.exp == 1:
            return f"sqrt({self._print(power.base)})"
        return f"raised({self.write(power.base)}, {self.write(power.exp)})"

    def _print_ComplexRootOf(self, root: sympy.CRootOf) -> str:
        return f"sympy.CRootOf(sympy.Poly({self.doprint(root.poly.all_coeffs())}, Symbol('t')), {root.index})"

    def write(self, value: Any, indent: str = "    ") -> str:
        inner = indent + "    "
        if isinstance(value, sympy.Basic):
            return f"Rational({_literal(value.p)})" if value.is_Integer else self.doprint(value)
        if is_dataclass(value):
            start, end = f"{type(value).__name__}(", ")"
            parts = [f"{f.name}={self.write(getattr(value, f.name), inner)}" for f in fields(value)]
        elif isinstance(value, Mapping):
            start, end = "{}"
            parts = [f"{self.write(k, inner)}: {self.write(v, inner)}" for k, v in value.items()]
        elif isinstance(value, tuple | list):
            start, end, parts = "(", ")", [self.write(part, inner) for part in value]
        else:
            return repr(value)
        if len(line := ", ".join(parts)) < 90:
            return start + line + "," * (len(parts) == 1) + end
        return start + "".join(f"\n{inner}{part}," for part in parts) + f"\n{indent}{end}"


def _collect(module: str, sources: dict[str, str]) -> None:
    """Add the source of a module of the checker after that of the modules it imports, without the imports."""
    if module in sources:
        return
    folder = (
        files("vqep.expressions.atoms") if module == "inert" else files("vqep.verification.proofs.checker")
    )
    text = (folder / f"{module}.py").read_text(encoding="utf-8")
    lines = text.splitlines()
    for node in reversed(ast.parse(text).body):
        if isinstance(node, ast.ImportFrom) and (
            node.level or node.module in ("__future__", "vqep.expressions.atoms")
        ):
            del lines[node.lineno - 1 : node.end_lineno]
            if node.module != "__future__":
                _collect(str(node.module) if node.level else "inert", sources)
    sources[module] = "\n".join([f"# ---- {module} ----", *lines, ""])


def _checker_source(kind: str, functions: set[str]) -> str:
    """The checker of this kind as one text, in which these functions and its own are plain names."""
    sources: dict[str, str] = {}
    _collect(_CHECKERS[kind], sources)
    used = functions.union(*map(_MEMBER_OF_INERT.findall, sources.values()))
    # The module makes these when it is asked for them, but a script has no module to ask.
    for name in sorted(used - vars(inert).keys()):
        sources["inert"] += f'{name} = elementary("{name}")\n'
    return _MEMBER_OF_INERT.sub(r"\1", "\n\n".join(sources.values()))


def script_for(verdict: str, kind: str, claim: Claim, evidence: Any) -> str:
    """The source of a program that runs `check_<kind>` on the claim and the evidence."""
    source = _Source(claim)
    claim_text = source.write(claim)
    evidence_text = "3600  # the seconds that z3 may take" if kind == "decision" else source.write(evidence)
    return _PROGRAM.format(
        claim=claim_text,
        evidence=evidence_text,
        x=", ".join(map(str, claim.x)),
        y=", ".join(map(str, claim.y)),
        end=len(claim.x) + 1,
        checker=_checker_source(kind, source.functions),
        kind=kind,
        verdict=verdict,
    )
