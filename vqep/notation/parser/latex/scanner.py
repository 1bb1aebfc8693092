r"""The syntax of LaTeX itself: letters, numbers, groups and scripts. `reader.py` adds the commands.

    sequence = {item | scripts}
    item     = command | "{" sequence "}" | sign | number | letters
    scripts  = ["_" argument] ["^" argument], in either order
    argument = an item, but of a number or a word only the first character

The last rule is TeX's own, by which \frac12 is a half.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable

from vqep.expressions import limits
from vqep.notation.parser.tokens import (
    QUOTED_LENGTH,
    SYNONYMS,
    FormulaError,
    Token,
    no_meaning,
    spelt_out,
    texts,
)
from vqep.notation.parser.words import KEYWORDS
from vqep.notation.scope import Scope

# White space, dollars, ties and comments.
_SPACE = re.compile(r"(?:\s|[$~]|%.*)*+")
# A word is matched again after each letter that is split off it, so its length is bounded.
_LEXEME = re.compile(
    r"""\\(?P<command>[a-zA-Z]+|.)
    |(?P<number>[0-9]+(?:\.[0-9]+)?|\.[0-9]+)
    |(?P<word>[^\W\d_ᵀ][^\Wᵀ]{0,40})
    |(?P<sign>\.\.\.?|\*\*|<=|>=|==|!=|:=|\|\||[-+*·/^@(){}\[\],;.:<>=|‖⟨⟩'ᵀ√_&∑∏∫∈∀∂])""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = SYNONYMS | {";": ",", ":=": "=="}
_BRACED_WORD = re.compile(r"\*?\s*\{([^{}]*)\}")
_CLOSING_BRACKET = re.compile(r"\\right|\\rangle|\\\}|[)\]]")
# The beginnings of a word that may be a name, from the longest: all of it, the part before an underscore,
# its letters, and a coordinate such as the x1 of x1x2.
_NAME_PATTERNS = (r"\w+", r"[^\W_]+", r"[^\W\d_]+", r"[xy][0-9]+")
# What makes the number before it doubtful: the rest of 2e-3, or of 1{,}5.
_REST_OF_NUMBER = re.compile(r"[eE][-+]?[0-9]|\{,\}[0-9]")
# A script of several characters without braces, as in x^-1, x^12 and x^1.5.
_UNBRACED_SCRIPT = re.compile(r"[-+][\w\\]|[0-9]\.?[0-9]")

# A command and the group that is its argument are two items, but only one level of the formula.
_DEEPEST_ITEM = 2 * limits.NESTING
# A word costs more of the problem's work than any other item, since several names are tried for it.
_WORD_COST = 2


class Scanner(ABC):
    """A place in a LaTeX text, from which tokens are read.

    Attributes:
        text: the text in plain spelling.
        origin: for each of its characters, and for its end, the offset in the text as the user wrote it.
        scope: the meanings of the names.
        at: the place of the next character.
        start: where the latest item began. New tokens and errors are located there, so it matters whether a
            token is made before or after an argument is read.
        depth: how many items lie around the place.
    """

    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.origin = spelt_out(text)
        self.origin.append(max(self.origin, default=-1) + 1)
        self.scope = scope
        self.at = 0
        self.start = 0
        self.depth = 0
        self._known_products: dict[str, bool] = {}

    @abstractmethod
    def _command(self, name: str) -> list[Token]:
        """Read the arguments of the command with this name, and return the tokens that it stands for."""

    def _tokens(self, *parts: str | Iterable[Token], kind: str = "sign") -> list[Token]:
        """Join parts into one list. A string gives a new token of this kind for each of its words.

        So `_tokens("{", above, "} / {", below, "}")` gives the tokens of {above}/{below}.
        """
        offset = self.origin[self.start]
        tokens: list[Token] = []
        for part in parts:
            if isinstance(part, str):
                tokens += [Token(kind, word, offset) for word in part.split()]
            else:
                tokens += part
        return tokens

    def _error(self, message: str) -> FormulaError:
        """Return an error that points at the latest item."""
        return FormulaError(message, self.origin[self.start])

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match a pattern at the present place, and move past it if it is found."""
        found = pattern.match(self.text, self.at)
        if found:
            self.at = found.end()
        return found

    def _peek(self) -> str:
        """Move past any space, and return the next character. At the end it is empty."""
        self._match(_SPACE)
        return self.text[self.at : self.at + 1]

    def sequence(self, closer: str) -> list[Token]:
        r"""Read up to and past a closing text, such as } or \end{cases}; or to the end, if that is empty."""
        tokens: list[Token] = []
        opened_at = self.start
        while True:
            character = self._peek()
            if not character or (closer and self.text.startswith(closer, self.at)):
                break
            if character in ("^", "_"):
                self._add_scripts(tokens)
                continue
            item = self._item()
            if character == "{" and self._fills_bracket(tokens, item):
                # The braces are dropped, since they would hide the commas of (a, b) from the bracket.
                item = item[1:-1]
            tokens += item
        if not self.text.startswith(closer, self.at):
            raise FormulaError(f"This is not closed by {closer}.", self.origin[opened_at])
        self.at += len(closer)
        return tokens

    def _fills_bracket(self, before: list[Token], group: list[Token]) -> bool:
        r"""Whether a group in braces is all that a bracket holds, as in \left( {a, b} \right)."""
        if not before or before[-1].text not in ("(", "[", "{", "⟨") or texts(group[:1]) != ["{"]:
            return False
        self._peek()
        return bool(_CLOSING_BRACKET.match(self.text, self.at))

    def _argument(self) -> list[Token]:
        r"""Read a group without its braces, or else one character or command: {a + b}, 2 or \pi."""
        if self._peek() in ("", "}"):
            raise self._error("An argument is missing here.")
        return self._item(as_argument=True)

    def _text_argument(self) -> str:
        r"""Read an argument that is text and not mathematics, as that of \text{for all} is."""
        self._peek()
        found = self._match(_BRACED_WORD)
        if found:
            return found[1]
        return "".join(texts(self._argument()))

    def _item(self, as_argument: bool = False) -> list[Token]:
        r"""Read a command with its arguments, a group, a sign, a number or a name: \sqrt{2}, {a}, +, 1, x."""
        self.start = self.at
        self.depth += 1
        if self.depth > _DEEPEST_ITEM:
            raise self._error(f"Brackets and powers are nested more than {limits.NESTING} deep.")
        kind, text = self._lexeme()
        if kind == "command":
            tokens = self._command(text)
        elif kind == "word":
            tokens = self._name(text, as_argument)
        elif kind == "number":
            tokens = self._number(text, as_argument)
        elif text == "{":
            tokens = self._group(as_argument)
        elif text == "'":
            tokens = self._tokens(text, kind="prime")
        else:
            tokens = self._tokens(_SYNONYMS.get(text, text))
        self.depth -= 1
        return tokens

    def _lexeme(self) -> tuple[str, str]:
        """Move past the next match of `_LEXEME`, and return the name and the text of its group."""
        found = self._match(_LEXEME)
        if not found:
            raise self._error(no_meaning(self.text[self.start]))
        if found[0] == "}":
            raise self._error("This } closes nothing.")
        kind = str(found.lastgroup)
        self.scope.spend(_WORD_COST if kind == "word" else 1)
        return kind, found[kind]

    def _group(self, as_argument: bool) -> list[Token]:
        """Read the rest of a group such as {a + b}. Its braces stay where they act as brackets."""
        opener = self._tokens("{")
        inside = self.sequence("}")
        if as_argument or _needs_no_braces(inside):
            return inside
        return self._tokens(opener, inside, "}")

    def _number(self, digits: str, as_argument: bool) -> list[Token]:
        r"""Return the token of a number such as 1.5. An argument is only one digit, as in \frac12."""
        if as_argument:
            if "." in digits[:2]:
                raise self._error(f"Put the number {digits[:QUOTED_LENGTH]} in braces.")
            digits = digits[0]
        elif _REST_OF_NUMBER.match(self.text, self.at):
            raise self._error(
                "This number is ambiguous in LaTeX. Write a decimal as 1.5, a power of ten as "
                r"2 \cdot 10^{-3}, and a multiple of e as 2 e - 3."
            )
        # Digits that an argument does not take are read again, as the next item.
        self.at = self.start + len(digits)
        return self._tokens(digits, kind="number")

    def _name(self, word: str, as_argument: bool) -> list[Token]:
        """Return the token of the first name in a word, such as the A of Ax, and leave the rest unread."""
        if as_argument:
            name = word[0]
        elif word in KEYWORDS and not self.scope.knows(word):
            return self._tokens(KEYWORDS[word])
        else:
            name = self._longest_name(word)
        self.at = self.start + len(name)
        return self._tokens(name, kind="name")

    def _longest_name(self, word: str) -> str:
        """Return the longest known name with which a word begins, or else its first letter."""
        for pattern in _NAME_PATTERNS:
            found = re.match(pattern, word)
            if found and self._is_one_name(found[0]):
                if re.fullmatch(r"[xy]_[0-9]+", found[0]):
                    # The subscript is left to `_add_scripts`, which refuses x_12 as ambiguous.
                    return word[0]
                return found[0]
        return word[0]

    def _is_one_name(self, word: str) -> bool:
        """Whether a word without a backslash is read whole, and not as the product of its letters."""
        if self.scope.knows(word):
            return True
        if not self.scope.gives_way(word):
            return False
        # The word names a function that is not reserved. The test searches the whole text, so it is kept.
        if word not in self._known_products:
            self._known_products[word] = self._may_be_product(word)
        return not self._known_products[word]

    def _may_be_product(self, word: str) -> bool:
        """Whether each letter of the word may have a meaning, alone or in a name of the user's."""
        scope = self.scope
        letters: set[str] = set()
        for name in ("n", *scope.running, *scope.parameters, *scope.functions):
            stem = re.split("[_0-9]", name)[0]
            if stem in word:
                letters.update(stem)
        # A letter that occurs elsewhere in the text may be an index or a variable of integration there.
        letters.update(re.sub(rf"\\[a-zA-Z]+|{word}", "", self.text))
        return all(letter in letters or scope.knows(letter) for letter in word)

    def _add_scripts(self, tokens: list[Token]) -> None:
        """Read scripts such as ^2_i, and add them to the tokens with the subscript first."""
        scripts: dict[str, list[Token]] = {}
        exponent_sign: list[Token] = []
        sign = self._peek()
        while sign in ("^", "_") and sign not in scripts:
            self.start = self.at
            self.at += 1
            if sign == "^" and self._peek() == "(":
                # The grammar reads the whole bracket as the exponent, as it does in plain text.
                exponent_sign = self._tokens("^")
                break
            if _UNBRACED_SCRIPT.match(self.text, self.at):
                raise self._error(
                    f"This is ambiguous, since LaTeX takes one character after {sign}. Put what belongs "
                    f"there in braces, as in x{sign}{{12}}, or write a space after it."
                )
            scripts[sign] = self._argument()
            sign = self._peek()
        if "_" in scripts:
            self._add_subscript(tokens, scripts["_"])
        if "^" in scripts:
            tokens += self._superscript(scripts["^"])
        tokens += exponent_sign

    def _add_subscript(self, tokens: list[Token], script: list[Token]) -> None:
        """Add a subscript to the tokens: as a part of the name in x_{1}, or as an index in x_{i}."""
        text = "".join(texts(script))
        if tokens and tokens[-1].kind == "name":
            name = self._subscripted_name(tokens[-1].text, text)
            if name:
                tokens[-1] = tokens[-1]._replace(text=name)
                return
        if text == "+":
            tokens += self._tokens("⁺")
        else:
            tokens += self._tokens("_ {", script, "}")

    def _subscripted_name(self, stem: str, subscript: str) -> str | None:
        """Return the one name that a stem and its subscript make, such as x1 or c_max; or else None."""
        # The subscript of log_3 is a base, and that of A_{12} a row and a column.
        if stem == "log" or self.scope.is_matrix(stem):
            return None
        if subscript.isdigit():
            return stem + subscript
        name = f"{stem}_{subscript}"
        if self.scope.knows(name):
            return name
        return None

    def _superscript(self, script: list[Token]) -> list[Token]:
        r"""Return the tokens of a positive part ^+, a transpose ^T, primes ^{\prime} or an exponent."""
        text = "".join(texts(script))
        if text == "+":
            return self._tokens("⁺")
        if text == "T" and not self.scope.knows("T"):
            return self._tokens("'")
        if set(text) == {"'"}:
            return script
        return self._tokens("^ {", script, "}")


def _needs_no_braces(tokens: list[Token]) -> bool:
    r"""Whether a group is one token, one bracket, or a big operator with its limits.

    Publishers' LaTeX is full of such braces, as in {x}{(t)} and {\sum_{i=1}^n} x_i.
    """
    outer = []
    depth = 0
    for token in tokens:
        if depth == 0:
            outer.append(token.text)
        if token.text in ("(", "[", "{"):
            depth += 1
        elif token.text in (")", "]", "}"):
            depth -= 1
    return len(outer) < 2 or bool(re.fullmatch(r"([∑∏∫]|max|min)([_^]\{)+", "".join(outer)))
