"""Words of plain text that are no known name, and stand for several tokens: x1x2, Ax, ts and A_ij."""

from __future__ import annotations

import re
from string import digits

from vqep.notation.parser.tokens import Token, canonical
from vqep.notation.scope import Scope

KEYWORDS = {"for": "∀", "in": "∈"}
# One letter with its number, if it has one: q, x1, x_1 or x_{1}.
_LETTER = re.compile(r"[^\W\d_](?:_?[0-9]+|_\{[0-9]+\})?")


def split_words(text: str, tokens: list[Token], scope: Scope) -> list[Token]:
    """Return the tokens of a plain text, with each unknown word replaced by what it stands for.

    A word is only split if every part has a meaning. Any other stays whole, so that a misspelt name is
    reported as such.
    """
    splitter = _WordSplitter(text, tokens, scope)
    result = []
    for token in tokens:
        if token.kind == "name" and not scope.knows(token.text):
            result += splitter.parts(token)
        else:
            result.append(token)
    return result


class _WordSplitter:
    """Splits the unknown words of one text.

    Attributes:
        text: the text as the user wrote it.
        scope: the meanings of the names.
        running: the letters that may take many values in this text, as t, k and the index of a sum do.
    """

    def __init__(self, text: str, tokens: list[Token], scope: Scope) -> None:
        self.text = text
        self.scope = scope
        # Nothing is bound before the text is parsed. But a letter that stands alone somewhere, and has no
        # other meaning, is likely an index or a variable of integration, as s is in integral(ts, s, 0, 1).
        alone = {token.text for token in tokens if len(token.text) == 1 and token.kind == "name"}
        self.running = (alone - {"x", "y", "e", *scope.parameters}) | set(scope.running)

    def parts(self, word: Token) -> list[Token]:
        """Return the tokens of a keyword, of a name with an index such as x_i, or of a product."""
        if word.text in KEYWORDS:
            return [Token("sign", KEYWORDS[word.text], word.offset)]
        stem, underscore, index = word.text.partition("_")
        # A subscript of digits is a part of the name, as in x_1.
        if underscore and not re.match(r"\{?[0-9]", index):
            factors = self._factors(word._replace(text=stem))
            if self.scope.knows(factors[-1].text):
                return factors + self._subscript(factors[-1], index)
        return self._factors(word)

    def _subscript(self, indexed: Token, index: str) -> list[Token]:
        """Return the tokens after the name in x_i, which are _{i}, or in A_ij, which are _{i j}."""
        underscore, opener, closer = [Token("sign", sign, indexed.offset) for sign in "_{}"]
        if not index:
            # The subscript follows as tokens of its own, as in x_(i + 1).
            return [underscore]
        names = [index]
        if self.scope.is_matrix(indexed.text) and len(index) == 2:
            names = list(index)
        return [underscore, opener, *(indexed._replace(text=name) for name in names), closer]

    def _factors(self, word: Token) -> list[Token]:
        """Return the factors of a word, or else the word alone.

        A product is some coefficients and then some variables, as in x1x2, q1x1 and Ax; or it holds a
        running letter, as ts does.
        """
        letters = _LETTER.findall(word.text)
        if len(letters) < 2 or "".join(letters) != word.text or self._is_coefficient(word.text):
            return [word]
        # The variables are the run of x and y, with or without numbers, at the end of the word.
        first_variable = len(letters)
        while first_variable and letters[first_variable - 1][0] in "xy":
            first_variable -= 1
        leading = letters[:first_variable]
        variables = letters[first_variable:]

        coefficient = "".join(leading)
        if variables and self._is_coefficient(coefficient):
            factors = [coefficient, *variables]  # The coefficient may have a long name, as in alphax1.
        elif self._is_product_of_letters(word, leading, variables):
            factors = letters
        else:
            return [word]
        self.scope.spend(len(letters))
        return [word._replace(text=name) for name in factors]

    def _is_coefficient(self, spelling: str) -> bool:
        """Whether this is π, a parameter, or an entry of one, such as q1."""
        name = canonical(spelling)
        parameters = self.scope.parameters
        return spelling == "π" or name in parameters or name.rstrip(digits) in parameters

    def _is_product_of_letters(self, word: Token, leading: list[str], variables: list[str]) -> bool:
        """Whether each letter of a word is a factor, as in abx1 and ts.

        `variables` are the x and y with which the word ends, and `leading` the letters before them.
        """
        if variables and all(self._is_coefficient(letter) for letter in leading):
            return True
        end = word.offset + len(word.text)
        if not variables and self.text[end : end + 1] == "(":
            # Before a bracket, the word is more likely a misspelt function.
            return False
        if self.running.isdisjoint(leading + variables):
            return False
        return all(
            letter in self.running or letter == "e" or self._is_coefficient(letter) for letter in leading
        )
