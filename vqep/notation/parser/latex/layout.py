r"""Two passes over the tokens of LaTeX, for what has a meaning only in its context.

A line break may separate two relations, or merely continue a long formula. A d may be a parameter, or begin
the differential of an integral.
"""

from __future__ import annotations

from vqep.notation.parser.tokens import RELATIONS, Token, ends_operand
from vqep.notation.scope import Scope

# The texts of the tokens for \\ and for \quad. The grammar never sees them.
LINE_BREAK = "⏎"
WIDE_GAP = "␣"
# No formula begins with one of these, so a line that does continues the one before it.
_CONTINUATIONS = (*RELATIONS, ",", ".", ":", "*", "·", "/", ")", "]", "}")
# Each differential searches the open integrals. So many of these steps count as one operation of the
# problem's work, which keeps a text with thousands of both from taking long.
_SEARCH_STEPS_PER_OPERATION = 50


def holds_relation(tokens: list[Token]) -> bool:
    """Whether any token is a sign of relation, inside brackets or not."""
    return any(token.text in RELATIONS for token in tokens)


def without_layout(tokens: list[Token]) -> list[Token]:
    r"""Return the tokens without &, line breaks and wide gaps, but with a comma where these separate.

    So x_1 \le 1 \quad x_2 \le 2 becomes two relations, while a \\ + b stays one sum.
    """
    runs, gaps = _runs_between_gaps(tokens)
    kept = runs[0]
    relation_before = holds_relation(kept)
    for gap, run in zip(gaps, runs[1:]):
        relation_after = holds_relation(run)
        could_separate = bool(run) and ends_operand(kept[-1]) and run[0].text not in _CONTINUATIONS
        if could_separate and (_begins_formula(gap, run[0]) or (relation_before and relation_after)):
            kept.append(gap._replace(text=","))
        kept += run
        relation_before = relation_before or relation_after
    return kept


def _runs_between_gaps(tokens: list[Token]) -> tuple[list[list[Token]], list[Token]]:
    """Return the runs of tokens without any &, and the gaps between them. Only the last run may be empty."""
    runs: list[list[Token]] = [[]]
    gaps: list[Token] = []
    for token in tokens:
        if token.text in (LINE_BREAK, WIDE_GAP):
            if runs[-1]:
                runs.append([])
                gaps.append(token)
        elif token.text != "&":
            runs[-1].append(token)
    return runs, gaps


def _begins_formula(gap: Token, first: Token) -> bool:
    """Whether the gap is a line break, and the new line begins with no further term and no differential."""
    return gap.text == LINE_BREAK and first.text not in ("+", "-") and first.kind != "upright"


def with_differentials(tokens: list[Token], scope: Scope) -> list[Token]:
    r"""Return the tokens with each d and the name after it as one differential, while an integral is open.

    A differential in braces moves behind them, so that \int \frac{x ds}{s} ends after the fraction. The kind
    "upright", which the reader gives to \mathrm{d}, does not outlast this pass.
    """
    candidates = _possible_differentials(tokens, scope)
    kept: list[Token] = []
    # The integrals and braces that are open. A differential takes the place of its integral, and waits there
    # until the braces after it have closed.
    opened: list[Token] = []
    at = 0
    while at < len(tokens):
        token = tokens[at]
        integral = None
        if at in candidates:
            integral = _innermost_integral(opened)
        if integral is None:
            _keep(token, kept, opened)
            at += 1
        else:
            opened[integral] = Token("differential", tokens[at + 1].text, token.offset)
            if kept[-1].text == "{":
                # The numerator of \frac{ds}{s} would be left empty.
                kept.append(Token("number", "1", token.offset))
            at += 2
        while opened and opened[-1].kind == "differential":
            kept.append(opened.pop())
    return kept


def _possible_differentials(tokens: list[Token], scope: Scope) -> set[int]:
    """Return the places of each d that comes after an integral sign and before a name."""
    integrals = 0
    places = set()
    for at, token in enumerate(tokens):
        if token.text == "∫":
            integrals += 1
        elif integrals and token.text == "d" and at + 1 < len(tokens) and tokens[at + 1].kind == "name":
            places.add(at)
    if scope.knows("d") and len(places) > integrals:
        # Some of them must be the parameter d, so only those in upright type count.
        places = {at for at in places if tokens[at].kind == "upright"}
    scope.spend(integrals * len(places) // _SEARCH_STEPS_PER_OPERATION)
    return places


def _innermost_integral(opened: list[Token]) -> int | None:
    """Return the place in the list of the last integral sign, or None."""
    for at in reversed(range(len(opened))):
        if opened[at].text == "∫":
            return at
    return None


def _keep(token: Token, kept: list[Token], opened: list[Token]) -> None:
    """Add a token that is no differential to `kept`, and note in `opened` what it opens or closes."""
    if token.kind == "upright":
        token = token._replace(kind="name")
    kept.append(token)
    if token.text in ("∫", "{"):
        opened.append(token)
    elif token.text == "}" and opened:
        opened.pop()
