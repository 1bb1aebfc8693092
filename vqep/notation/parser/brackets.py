"""Pairing the brackets among tokens, and looking at what stands outside them.

Some rules must look far ahead: in sum(x[i], i, 1, n) the index is named after the body that uses it. Each
opening bracket therefore knows where it closes, so that a search can step over it at once.

That is the `span` of a token: for an opening bracket, how many tokens further it closes; the mark `CLOSES`
for a closing bracket; and 0 for any other token. A place is an index into the list of tokens, and the end
token is the empty one that follows a whole formula.
"""

from __future__ import annotations

from collections.abc import Iterator

from vqep.notation.parser.tokens import BARS, CLOSERS, CLOSES, RELATIONS, Token, Tokens, ends_operand


def pair_brackets(tokens: list[Token]) -> None:
    """Set the `span` of each bracket in the list.

    An integral sign and its differential count as brackets. Any closing bracket closes the latest open one,
    as in the interval [0, 1); it is for the grammar to refuse a pair that does not match.
    """
    opened: list[int] = []
    after_operand = False
    for at, token in enumerate(tokens):
        if token.text in BARS:
            # A bar closes if it follows an operand and such a bar is open, as the last two do in |a - |b||.
            # One of the kind "open" was written as \left|, and never closes.
            same_bar_is_open = bool(opened) and tokens[opened[-1]].text == token.text
            closes = after_operand and same_bar_is_open and token.kind != "open"
        else:
            closes = token.kind == "differential" or token.text in (")", "]", "}", "⟩")

        if closes:
            tokens[at] = _with_span(token, CLOSES)
            if opened:
                _close(tokens, opened.pop(), at)
        elif token.text in CLOSERS or token.text == "∫":
            opened.append(at)
        after_operand = closes or (ends_operand(token) and token.text not in BARS)
    # A bracket that is never closed takes in the rest of the text.
    for at in opened:
        tokens[at] = _with_span(tokens[at], len(tokens) - at)


def _with_span(token: Token, span: int) -> Token:
    return Token(token.kind, token.text, token.offset, span)


def _close(tokens: list[Token], opener: int, closer: int) -> None:
    r"""Pair the brackets at these two places. Four bars, as in \left|\left| x \right|\right|, are a norm."""
    outer = _with_span(tokens[opener], closer - opener)
    tokens[opener] = outer
    inner = tokens[opener + 1]
    doubled = outer.text == inner.text == "|" and outer.kind == inner.kind == "open"
    if doubled and inner.span == outer.span - 2:
        # The inner bars become braces, so that no token moves and all spans stay right.
        for place, text in zip((opener, opener + 1, closer - 1, closer), "‖{}‖"):
            tokens[place] = tokens[place]._replace(text=text)


def outermost(tokens: Tokens, at: int = 0) -> Iterator[int]:
    """Yield the places of the tokens outside all brackets, from this place on.

    Of a pair of brackets, only the opening one is yielded. The last place is that of the end token, if there
    is one, or of a bracket that closes one from before the start.
    """
    while at < len(tokens):
        yield at
        token = tokens[at]
        if token.span == CLOSES or token.kind == "end":
            return
        at += 1 + token.span
    if tokens and tokens[-1].kind == "end":
        # A bracket that is never closed has stepped over the end.
        yield len(tokens) - 1


def end_of_level(tokens: Tokens, at: int) -> int:
    """Return the place of the token that closes the bracket around this place, or else that of the end."""
    return list(outermost(tokens, at))[-1]


def split(tokens: Tokens, *signs: str) -> list[Tokens]:
    """Return the runs between these signs, where they stand outside all brackets. A run may be empty."""
    runs = []
    start = 0
    for at in outermost(tokens):
        if tokens[at].text in signs:
            runs.append(tokens[start:at])
            start = at + 1
    runs.append(tokens[start:])
    return runs


def relations_in(tokens: Tokens) -> list[str]:
    """Return the signs of relation that stand outside all brackets."""
    return [tokens[at].text for at in outermost(tokens) if tokens[at].text in RELATIONS]


def unwrapped(tokens: Tokens, *openers: str) -> Tokens:
    """Return what the tokens hold if they are one bracket, opened by one of these signs; else nothing."""
    if len(tokens) < 2 or tokens[0].text not in openers or tokens[-1].text not in (")", "]", "}"):
        return []
    if list(outermost(tokens)) != [0]:  # As in (a)(b).
        return []
    return tokens[1:-1]
