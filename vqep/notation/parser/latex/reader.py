r"""What each LaTeX command and environment becomes in the plain language.

    \frac{a}{b}                                    {{a}/{b}}
    \sqrt{a}, \sqrt[3]{a}                          {√{a}}, {{a}^{1/{3}}}
    \frac{dx}{dt}, \dot{x}                         diff(x, t), diff(x, 1)
    \begin{pmatrix} a \\ b \end{pmatrix}           {[{a}, {b}]}
    \begin{cases} a & t < 1 \\ ... \end{cases}     {⎨({a}, {t < 1}, ...)}

The outer braces make each of these one operand. To add a command, list it in `commands.py`; if it takes
arguments, also write a method for it here and enter that in `_READERS`.

A token's kind keeps what its text no longer shows. "upright" marks the d of \mathrm{d}, which begins a
differential even if there is a parameter d. "function" marks a name that needs no brackets, as in \sin x.
"open" and "close" mark a bar or a bracket whose side is known, and "fraction" the first brace of a fraction.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from spaces.numerics.errors import unknown_name
from vqep.notation.parser.latex import commands
from vqep.notation.parser.latex.layout import (
    LINE_BREAK,
    WIDE_GAP,
    holds_relation,
    with_differentials,
    without_layout,
)
from vqep.notation.parser.latex.scanner import Scanner
from vqep.notation.parser.tokens import QUOTED_LENGTH, RELATIONS, Token, texts
from vqep.notation.scope import Scope

Cell = list[Token]
"""The tokens of one entry of an environment, between two & or line breaks."""

# Commands and phrases are longer than tokens, so a message quotes more of them.
_QUOTED_WORDS_LENGTH = 2 * QUOTED_LENGTH
# The point of \left. and \right., which stands for no delimiter.
_NO_DELIMITER = re.compile(r"\s*\.")
# The extra space that a line break may ask for, as in \\[2mm].
_ROW_SPACE = re.compile(r"\[[-0-9.]+(?:pt|mm|cm|em|ex)\]")
# Cases that are built by hand: \left\{ \begin{array} ...
_OPENS_CASES = re.compile(r"\s*\\\{\s*\\begin\{(array|aligned|matrix)\}")

# The words that \text may hold. "a.e." is almost everywhere, and "on [0, 1]" is "for all t in [0, 1]".
_FOR_ALL = re.compile(r"for( (all|each|every|any|almost (all|every)|a\.? ?e\.?|a\.a\.))?|for ?all")
_FOR_ALL_TIMES = re.compile(r"(a\.e\. )?on|a\.e\. in")
_PHRASES = {"and": ",", "where": ",", "otherwise": "∅", "else": "∅"}
_FILLERS = {"", ".", "if", "when", "a.e.", "a.e", "s.t.", "subject to"}


def latex_tokens(text: str, scope: Scope) -> list[Token]:
    """Return the tokens of a formula in LaTeX. Adjacent letters are factors, unless they spell a name."""
    tokens = _Reader(text, scope).sequence(closer="")
    tokens = with_differentials(without_layout(tokens), scope)
    # A formula from a paper often ends with the punctuation of its sentence.
    while tokens and tokens[-1].text in (",", "."):
        tokens.pop()
    return tokens


class _Reader(Scanner):
    """A scanner that knows the commands.

    Each method in `_READERS` is given the name of a command that has just been passed. It reads the
    command's arguments, and returns the tokens that the whole stands for.
    """

    def _command(self, name: str) -> list[Token]:
        if name in commands.SIGNS:
            return self._tokens(commands.SIGNS[name], kind=commands.SIGN_KINDS.get(name, "sign"))
        if name in commands.NAMES:
            return self._tokens(commands.NAMES[name], kind="name")
        function = commands.function_word(name)
        if function:
            return self._tokens(function, kind="function")
        if name in _READERS:
            return _READERS[name](self, name)
        if name in commands.IGNORED:
            return []
        raise self._error(_unknown_command(name))

    def _fraction(self, name: str) -> list[Token]:
        r"""Read \frac{a}{b}, which is a derivative if both parts begin with d."""
        # The kind lets the grammar refuse 2\frac{1}{2}, which may mean two and a half. The token is made
        # before the arguments are read, so that an error points at the command.
        opener = self._tokens("{", kind="fraction")
        above = self._argument()
        below = self._argument()
        if above and len(below) > 1 and self._is_d(above[0]) and self._is_d(below[0]):
            return self._leibniz_derivative(above, below)
        return self._tokens(opener, "{", above, "} / {", below, "} }")

    def _is_d(self, token: Token) -> bool:
        """Whether the token is the d of a derivative, and not a parameter of that name."""
        if token.text == "∂" or token.kind == "upright":
            return True
        return token.text == "d" and not self.scope.knows("d")

    def _leibniz_derivative(self, above: list[Token], below: list[Token]) -> list[Token]:
        r"""Return diff(x, t, 2) for \frac{d^2 x}{dt^2}, and the operator diff_{t} for \frac{d}{dt}."""
        function = above[1:]
        variable = below[1:2]
        exponent: list[Token] = []
        if texts(function[:1]) == ["^"]:
            exponent = function[:4]  # The tokens of ^{2}.
            function = function[4:]
        # The denominator is d, one variable, and the same exponent.
        if texts(exponent) != texts(below[2:]):
            raise self._error("Write a derivative as dx/dt or d^2x/dt^2, in one variable at a time.")
        details = variable
        if exponent:
            details = self._tokens(variable, ",", exponent[2:3])
        if function:
            return self._diff(function, details)
        return self._tokens(self._tokens("diff", kind="function"), "_ {", details, "}")

    def _dotted_derivative(self, name: str) -> list[Token]:
        r"""Read \dot{x} or \ddot{x}."""
        function = self._argument()
        order = self._tokens(str(commands.DERIVATIVES[name]), kind="number")
        return self._diff(function, order)

    def _diff(self, function: list[Token], details: list[Token]) -> list[Token]:
        """Return the tokens of diff(function, details). The details are a variable, an order or both."""
        return self._tokens(self._tokens("diff", kind="name"), "(", function, ",", details, ")")

    def _upright_d(self, name: str) -> list[Token]:
        r"""Read \dd, which is short for \mathrm{d}."""
        return self._tokens("d", kind="upright")

    def _root(self, name: str) -> list[Token]:
        r"""Read \sqrt{a} or \sqrt[3]{a}."""
        if self._peek() != "[":
            return self._tokens("{ √ {", self._argument(), "} }")
        self.at += 1
        one = self._tokens("1", kind="number")
        degree = self.sequence("]")
        exponent = self._tokens("{", one, "/ {", degree, "} }")
        return self._tokens("{ {", self._argument(), "} ^", exponent, "}")

    def _between_bars(self, name: str) -> list[Token]:
        r"""Read \abs{x} or \norm{x}."""
        bar = commands.ENCLOSING[name]
        opener = self._tokens(bar, kind="open")
        inside = self._argument()
        return opener + inside + self._tokens(bar, kind="close")

    def _font(self, name: str) -> list[Token]:
        r"""Read \mathbf{x}, which is x."""
        return self._argument()

    def _blackboard(self, name: str) -> list[Token]:
        r"""Read \mathbb{R}, which is the name R."""
        return self._tokens(self._text_argument(), kind="name")

    def _accent(self, name: str) -> list[Token]:
        r"""Read \bar{x}, which is the name xbar; or \overline{1, n}, which is the range 1..n."""
        first, *others = _split_anywhere(self._argument(), ",")
        if others:
            return self._tokens(first, "..", *others)
        return self._tokens("".join(texts(first)) + commands.ACCENTS[name], kind="name")

    def _substack(self, name: str) -> list[Token]:
        r"""Read \substack{j = 1 \\ j \ne i}, whose lines are a list."""
        tokens = []
        for token in self._argument():
            if token.text == LINE_BREAK:
                token = token._replace(text=",")
            tokens.append(token)
        return tokens

    def _underset(self, name: str) -> list[Token]:
        r"""Read \underset{i}{\max}, which is \max_{i}."""
        below = self._argument()
        operator = self._argument()
        return self._tokens(operator, "_ {", below, "}")

    def _gap(self, name: str) -> list[Token]:
        r"""Read \\ or \quad. What these separate is settled later, by `without_layout`."""
        self._match(_ROW_SPACE)
        if name == "\\":
            return self._tokens(LINE_BREAK)
        return self._tokens(WIDE_GAP)

    def _ignored(self, name: str) -> list[Token]:
        r"""Move past the argument of a command such as \label{eq:f}."""
        self._text_argument()
        return []

    def _delimiter(self, name: str) -> list[Token]:
        r"""Read a delimiter with a size, such as \left| or \bigr).

        The size shows which side a bar is on, and that a square bracket is a factor and no index.
        """
        if name == "left":
            found = self._match(_OPENS_CASES)
            if found:
                return self._environment(found[1], after_brace=True)
        if self._match(_NO_DELIMITER):
            return []
        delimiter = []
        if self._peek() != "{":  # A bare brace opens a group, and is no delimiter.
            delimiter = self._argument()
        if texts(delimiter) == ["<"]:
            return self._tokens("⟨")
        if texts(delimiter) == [">"]:
            return self._tokens("⟩")
        side = commands.SIZES[name]
        if self.text.startswith("|", self.at) and self.text[self.at - 2 : self.at] != "\\|":
            # In \left||x, the argument has taken only the first bar of a norm.
            self.at += 1
            return self._tokens("‖", kind=side)
        return [_on_side(token, side) for token in delimiter]

    def _text(self, name: str) -> list[Token]:
        r"""Read \text{for all}, \mathrm{d} or \operatorname{sign}."""
        return self._phrase(self._text_argument())

    def _phrase(self, text: str) -> list[Token]:
        """Return the tokens of words in text type: a phrase that joins formulas, a differential or a name."""
        # Within text, LaTeX's own spaces and dollars are just spaces, and an underscore is escaped.
        unspaced = re.sub(r"\\[,;:! ]|~|\$", " ", text).replace("\\_", "_")
        words = " ".join(unspaced.split())
        if words in _FILLERS:
            return []
        if words.startswith(","):
            return self._tokens(",", self._phrase(words[1:]))
        if _FOR_ALL.fullmatch(words):
            return self._tokens("∀")
        if _FOR_ALL_TIMES.fullmatch(words):
            return self._tokens("∀", self._tokens("t", kind="name"), "∈")
        unpunctuated = words.rstrip(".,")
        if unpunctuated in _PHRASES:
            return self._tokens(_PHRASES[unpunctuated])
        return self._upright_word(words)

    def _upright_word(self, word: str) -> list[Token]:
        """Return the tokens of one word in text type: the d or ds of a differential, a function or a name."""
        if word == "d" or (re.fullmatch("d ?[a-z]", word) and not self.scope.knows(word)):
            return self._tokens("d", kind="upright") + self._tokens(word[1:], kind="name")
        # A name is a letter, and then letters, digits and underscores.
        if not re.fullmatch(r"[^\W\d_]\w*", word):
            quoted = word[:_QUOTED_WORDS_LENGTH]
            raise self._error(f"The words {quoted!r} are no part of a formula. Remove them.")
        if self.scope.function(word):
            return self._tokens(word, kind="function")
        return self._tokens(word, kind="name")

    def _begin(self, name: str) -> list[Token]:
        r"""Read \begin{pmatrix} ... \end{pmatrix}, or another environment."""
        return self._environment(self._text_argument())

    def _stray_end(self, name: str) -> list[Token]:
        r"""Refuse an \end. One that has its \begin is passed by `_environment`, and never comes here."""
        environment = self._text_argument()[:QUOTED_LENGTH]
        raise self._error(rf"This \end{{{environment}}} has no \begin.")

    def _environment(self, name: str, after_brace: bool = False) -> list[Token]:
        r"""Read the body and the end of an environment: cases, a matrix, a system of relations or a layout.

        Args:
            name: as it stands in \begin, such as align*.
            after_brace: whether \left\{ comes before it, which makes cases of an array.
        """
        kind = name.rstrip("*")
        is_cases = after_brace or kind in ("cases", "dcases")
        if not is_cases and kind not in commands.MATRICES | commands.LAYOUTS:
            quoted = name[:_QUOTED_WORDS_LENGTH]
            raise self._error(f"The LaTeX environment {quoted} is not known. Use pmatrix, cases or aligned.")
        if kind == "array":
            self._text_argument()  # The alignment of its columns, such as {cc}.
        tokens = self.sequence(rf"\end{{{name}}}")
        rows = [_split_anywhere(line, "&") for line in _split_anywhere(tokens, LINE_BREAK) if line]
        if not rows:
            return tokens
        if is_cases:
            return self._cases(tokens, rows)
        if kind in commands.LAYOUTS or holds_relation(tokens):
            # An array of relations is a system, whose line breaks `without_layout` turns into commas.
            return tokens
        return self._matrix(rows)

    def _cases(self, tokens: list[Token], rows: list[list[Cell]]) -> list[Token]:
        """Return ⎨({formula}, {condition}, ...) for these rows; or their tokens, if they are relations."""
        if not all(_is_branch(row) for row in rows):
            if holds_relation(tokens):
                return tokens
            raise self._error("Each of the cases needs a formula, then &, then its condition.")
        if any(holds_relation(formula) for formula, _ in rows):
            return tokens
        cells = []
        for formula, condition in rows:
            cells += [_trimmed(formula), _trimmed(condition)]
        return self._tokens("{ ⎨ (", self._listed(cells, "{", "}"), ") }")

    def _matrix(self, rows: list[list[Cell]]) -> list[Token]:
        """Return [a, b] for a column, [a, b]' for a row, and [[a, b], [c, d]] for any other matrix."""
        if all(len(row) == 1 for row in rows):
            column = [row[0] for row in rows]
            return self._tokens("{ [", self._listed(column, "{", "}"), "] }")
        entries_of_rows = [self._listed(row, "{", "}") for row in rows]
        lists = self._listed(entries_of_rows, "[", "]")
        if len(rows) == 1:
            return self._tokens("{", lists, "} '")
        return self._tokens("{ [", lists, "] }")

    def _listed(self, cells: list[Cell], opener: str, closer: str) -> list[Token]:
        """Join cells by commas, each in these brackets. Dots stay bare, as a list expects them."""
        tokens: list[Token] = []
        for cell in cells:
            if tokens:
                tokens += self._tokens(",")
            if texts(cell) == [".."]:
                tokens += cell
            else:
                tokens += self._tokens(opener, cell, closer)
        return tokens


# The method that reads each command, other than a sign, a name or a function.
_READERS: dict[str, Callable[[_Reader, str], list[Token]]] = {
    **dict.fromkeys(commands.FRACTIONS, _Reader._fraction),
    **dict.fromkeys(commands.DERIVATIVES, _Reader._dotted_derivative),
    **dict.fromkeys(commands.ENCLOSING, _Reader._between_bars),
    **dict.fromkeys(commands.FONTS, _Reader._font),
    **dict.fromkeys(commands.ACCENTS, _Reader._accent),
    **dict.fromkeys([*commands.GAPS, "\\"], _Reader._gap),
    **dict.fromkeys(commands.IGNORED_WITH_ARGUMENT, _Reader._ignored),
    **dict.fromkeys(commands.SIZES, _Reader._delimiter),
    **dict.fromkeys(commands.WORDS, _Reader._text),
    "dd": _Reader._upright_d,
    "sqrt": _Reader._root,
    "mathbb": _Reader._blackboard,
    "substack": _Reader._substack,
    "underset": _Reader._underset,
    "begin": _Reader._begin,
    "end": _Reader._stray_end,
}


def _unknown_command(name: str) -> str:
    """Return the message for a command that is not known, with the nearest one that is."""
    command = "\\" + name[:_QUOTED_WORDS_LENGTH]
    error = unknown_name("LaTeX command", command, ["\\" + known for known in commands.known()])
    # Only the suggestion is taken from the usual message, without the doubled backslashes of its quotes.
    suggestion = re.search(r" Did you mean [^?]*\?", str(error))
    hint = " Write it out in those of docs/formulas.md."
    if suggestion:
        hint = suggestion[0].replace("\\\\", "\\")
    return f"The LaTeX command {command} is not known.{hint}"


def _on_side(token: Token, side: str) -> Token:
    """Return a bar or a square bracket with its side as its kind, and any other token as it is."""
    if token.text in ("|", "‖", "["):
        return token._replace(kind=side)
    return token


def _is_branch(row: list[Cell]) -> bool:
    r"""Whether a row is a formula and its condition, and not the two halves of x &\le 1."""
    return len(row) == 2 and bool(row[1]) and row[1][0].text not in RELATIONS


def _trimmed(cell: Cell) -> Cell:
    """Return a cell of cases without wide gaps, and without a closing comma or full stop."""
    tokens = [token for token in cell if token.text != WIDE_GAP]
    if tokens and tokens[-1].text in (",", "."):
        tokens.pop()
    return tokens


def _split_anywhere(tokens: list[Token], sign: str) -> list[list[Token]]:
    """Return the runs between the tokens with this text. Brackets are not paired yet, and hide none."""
    runs: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == sign:
            runs.append([])
        else:
            runs[-1].append(token)
    return runs
