"""LaTeX as the tokens of a formula. Layout goes; fractions, roots and matrices become brackets and signs."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spaces.numerics.errors import unknown_name
from vqep.expressions import limits
from vqep.notation.parser import latex_commands as commands
from vqep.notation.parser.tokens import RELATIONS, SYNONYMS, FormulaError, Token, ends_operand, no_meaning
from vqep.notation.scope import Scope

_SPACE = re.compile(r"(?:\s|[$~]|%.*)*+")
_LEXEME = re.compile(
    r"""\\(?P<command>[a-zA-Z]+|.)
    |(?P<number>[0-9]+(?:\.[0-9]+)?|\.[0-9]+)
    |(?P<word>[^\W\d_ᵀ][^\Wᵀ]{0,40})
    |(?P<sign>\.\.\.?|\*\*|<=|>=|==|!=|:=|\|\||[-+*·/^@(){}\[\],;.:<>=|‖⟨⟩'ᵀ√_&∑∏∫∈∀∂])""",
    re.VERBOSE | re.DOTALL,
)
_WORD = re.compile(r"\*?\s*\{([^{}]*)\}")
_EMPTY_SIDE = re.compile(r"\s*\.")
_CLOSING = re.compile(r"\\right|\\rangle|\\\}|[)\]]")
_THROUGHOUT = re.compile(r"(a\.e\. )?on|a\.e\. in")
_ROW_SPACE = re.compile(r"\[[-0-9.]+(?:pt|mm|cm|em|ex)\]")
_OPENS_CASES = re.compile(r"\s*\\\{\s*\\begin\{(array|aligned|matrix)\}")
_QUANTIFIER = re.compile(r"for( (all|each|every|any|almost (all|every)|a\.? ?e\.?|a\.a\.))?|for ?all")
_PHRASES = {"and": ",", "where": ",", ",": ",", "otherwise": "∅", "else": "∅"}
_FILLERS = {"", ".", "if", "when", "a.e.", "a.e", "s.t.", "subject to"}


def latex_tokens(text: str, origin: list[int], scope: Scope) -> list[Token]:
    """`origin` holds each character's offset as typed. Letters are factors, unless they spell a name."""
    reader = _Reader(text, origin, scope)
    tokens = _with_differentials(_without_layout(reader.sequence("")), scope)
    while tokens and tokens[-1].text in (",", "."):
        tokens.pop()
    return tokens


class _Reader:
    def __init__(self, text: str, origin: list[int], scope: Scope) -> None:
        self.text, self.origin, self.scope = text, [*origin, len(origin) and origin[-1] + 1], scope
        self.at = self.start = self.depth = 0
        self._products: dict[str, bool] = {}

    def _signs(self, *parts: str | Iterable[Token], kind: str = "sign") -> list[Token]:
        """Tokens end to end. A string stands for signs, apart where it has spaces."""
        offset = self.origin[self.start]
        return [
            token
            for part in parts
            for token in (
                [Token(kind, sign, offset) for sign in part.split()] if isinstance(part, str) else part
            )
        ]

    def _error(self, message: str) -> FormulaError:
        return FormulaError(message, self.origin[self.start])

    def _peek(self) -> str:
        self.at = _SPACE.match(self.text, self.at).end()  # type: ignore[union-attr]
        return self.text[self.at : self.at + 1]

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.at)
        self.at = found.end() if found else self.at
        return found

    def sequence(self, closer: str) -> list[Token]:
        """Up to this closing text, or to the end."""
        tokens: list[Token] = []
        opened = self.start
        while self._peek() and not (closer and self.text.startswith(closer, self.at)):
            if self._peek() in "^_":
                self._scripts(tokens)
            else:
                braced, item = self._peek() == "{", self._item()
                # Braces that only fill a bracket, as in \left( {a, b} \right).
                fills = (
                    braced
                    and tokens
                    and tokens[-1].text in "([{⟨"
                    and self._peek()
                    and _CLOSING.match(self.text, self.at)
                )
                tokens += item[1:-1] if fills and item and item[0].text == "{" else item
        if not self.text.startswith(closer, self.at):
            raise FormulaError(f"This is not closed by {closer}.", self.origin[opened])
        self.at += len(closer)
        return tokens

    def _argument(self) -> list[Token]:
        """A group without its braces, or else one character or command."""
        if self._peek() in ("", "}"):
            raise self._error("An argument is missing here.")
        return self._item(single=True)

    def _word(self) -> str:
        self._peek()
        found = self._match(_WORD)
        return found[1] if found else "".join(token.text for token in self._argument())

    def _item(self, single: bool = False) -> list[Token]:
        self.start, self.depth = self.at, self.depth + 1
        if self.depth > 2 * limits.NESTING:
            raise self._error(f"Brackets and powers are nested more than {limits.NESTING} deep.")
        if not (found := self._match(_LEXEME)) or found[0] == "}":
            raise self._error("This } closes nothing." if found else no_meaning(self.text[self.start]))
        tokens = self._lexeme(str(found.lastgroup), found[found.lastgroup or 0], single)
        self.depth -= 1
        return tokens

    def _lexeme(self, kind: str, text: str, single: bool) -> list[Token]:
        self.scope.spend(2 if kind == "word" else 1)
        if kind == "command":
            return self._command(text)
        if text == "{":
            opener, inside = self._signs("{"), self.sequence("}")
            return inside if single or _needs_no_braces(inside) else self._signs(opener, inside, "}")
        if kind == "sign":
            plain = {";": ",", ":=": "==", "...": ".."}.get(text, SYNONYMS.get(text, text))
            return self._signs(plain, kind="prime" if text == "'" else "sign")
        if single and kind == "number" and "." in text[:2]:
            raise self._error(f"Put the number {text[:20]} in braces.")
        if single:
            text = text[0]
        elif text in ("for", "in") and not self.scope.knows(text):
            return self._signs("∀" if text == "for" else "∈")
        elif kind == "word":
            stems = (re.match(pattern, text) for pattern in (r"\w+", r"[^\W_]+", r"[^\W\d_]+", r"[xy][0-9]+"))
            words = dict.fromkeys(stem[0] for stem in stems if stem)
            text = next(filter(self._is_one_name, words), text[0])
            text = text.partition("_")[0] if re.fullmatch(r"[xy]_[0-9]+", text) else text
        elif re.match(r"[eE][-+]?[0-9]|\{,\}[0-9]", self.text[self.at : self.at + 4]):
            raise self._error(
                "This number is ambiguous in LaTeX. Write a decimal as 1.5, a power of ten as "
                r"2 \cdot 10^{-3}, and a multiple of e as 2 e - 3."
            )
        self.at = self.start + len(text)
        return self._signs(text, kind="name" if kind == "word" else kind)

    def _is_one_name(self, word: str) -> bool:
        """Whether a word without a backslash is read whole, and not as the product of its letters."""
        if self.scope.knows(word):
            return True
        if not self.scope.gives_way(word):
            return False
        if word not in self._products:
            self._products[word] = self._may_be_product(word)
        return not self._products[word]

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

    def _scripts(self, tokens: list[Token]) -> None:
        """Add a subscript and then a superscript, in whichever order they were written."""
        scripts: dict[str, list[Token]] = {}
        while (sign := self._peek()) in ("^", "_") and sign not in scripts:
            self.start, self.at = self.at, self.at + 1
            if sign == "^" and self._peek() == "(":
                return tokens.extend(self._signs("^"))
            if re.match(r"[-+][\w\\]|[0-9]\.?[0-9]", self.text[self.at : self.at + 3]):
                raise self._error(
                    f"This is ambiguous, since LaTeX takes one character after {sign}. Put what belongs "
                    f"there in braces, as in x{sign}{{12}}, or write a space after it."
                )
            scripts[sign] = self._argument()
        for sign in sorted(scripts, reverse=True):
            script, text = scripts[sign], "".join(token.text for token in scripts[sign])
            stem = (
                tokens[-1].text if tokens and tokens[-1].kind == "name" and tokens[-1].text != "log" else None
            )
            name = f"{stem}{'' if text.isdigit() else '_'}{text}"
            if (
                sign == "_"
                and stem
                and (self.scope.knows(name) or text.isdigit())
                and not self.scope.is_matrix(stem)
            ):
                tokens[-1] = tokens[-1]._replace(text=name)
            elif text == "+":
                tokens += self._signs("⁺")
            elif sign == "^" and text == "T" and not self.scope.knows("T"):
                tokens += self._signs("'")
            elif sign == "^" and set(text) == {"'"}:
                tokens += script
            else:
                tokens += self._signs(sign, "{", script, "}")
        return None

    def _command(self, name: str) -> list[Token]:
        if name in commands.SIGNS:
            side = {"lv": "open", "rv": "close", "pr": "prime"}.get(name[:2].lower(), "sign")
            return self._signs(commands.SIGNS[name], kind="sign" if name == "prod" else side)
        if name in commands.NAMES:
            return self._signs(commands.NAMES[name], kind="name")
        function = commands.function_word(name)
        if function:
            return self._signs(function, kind="function")
        if name in commands.FRACTIONS:
            return self._fraction(self._signs("{", kind="fraction"), self._argument(), self._argument())
        if name in commands.SIZES:
            return self._sized(name)
        if name in commands.WORDS:
            return self._phrase(self._word())
        if name in commands.FONTS:
            return self._argument()
        if name in commands.ACCENTS:
            first, *others = _split(self._argument(), ",")
            if others:  # As in i = \overline{1, n}.
                return self._signs(first, "..", *others)
            return self._signs("".join(token.text for token in first) + commands.ACCENTS[name], kind="name")
        if name == "substack":
            return [t._replace(text=",") if t.text == "⏎" else t for t in self._argument()]
        if name == "underset":
            below = self._argument()
            return self._signs(self._argument(), "_ {", below, "}")
        if name == "dd":
            return self._signs("d", kind="upright")
        if name in commands.DERIVATIVES:
            return self._derivative(
                self._argument(), self._signs(str(commands.DERIVATIVES[name]), kind="number")
            )
        if bar := commands.ENCLOSING.get(name):
            return self._signs(
                self._signs(bar, kind="open"), self._argument(), self._signs(bar, kind="close")
            )
        if name in commands.GAPS or name == "\\":
            self._match(_ROW_SPACE)
            return self._signs("⏎" if name == "\\" else "␣")
        if name == "sqrt":
            if self._peek() != "[":
                return self._signs("{ √ {", self._argument(), "} }")
            self.at += 1
            degree = self._signs("{", self._signs("1", kind="number"), "/ {", self.sequence("]"), "} }")
            return self._signs("{ {", self._argument(), "} ^", degree, "}")
        if name == "mathbb":
            return self._signs(self._word().strip(), kind="name")
        if name == "begin":
            return self._environment(self._word())
        if name in commands.IGNORED_WITH_ARGUMENT:
            self._word()
        elif name not in commands.IGNORED:
            if name == "end":
                raise self._error(rf"This \end{{{self._word()[:20]}}} has no \begin.")
            error = unknown_name(
                "LaTeX command", "\\" + name[:40], ["\\" + known for known in commands.known()]
            )
            nearest = re.search(r" Did you mean [^?]*\?", str(error))
            hint = (
                nearest[0].replace("\\\\", "\\") if nearest else " Write it out in those of docs/formulas.md."
            )
            raise self._error(f"The LaTeX command \\{name[:40]} is not known.{hint}")
        return []

    def _sized(self, name: str) -> list[Token]:
        """A delimiter. Its size shows which side a bar is on, and that a bracket is no index."""
        if name == "left" and (found := self._match(_OPENS_CASES)):
            return self._environment(found[1], cases=True)
        if self._match(_EMPTY_SIDE):
            return []
        tokens = self._argument() if self._peek() != "{" else []
        side = "open" if name[-1] == "l" or name == "left" else "close" if name[-1] in "rt" else "sign"
        if [token.text for token in tokens] in (["<"], [">"]):
            return self._signs("⟨" if tokens[0].text == "<" else "⟩")
        if self.text.startswith("|", self.at) and self.text[self.at - 2 : self.at] != "\\|":  # As in \left||x
            self.at += 1
            return self._signs("‖", kind=side)
        return [token._replace(kind=side) if token.text in ("|", "‖", "[") else token for token in tokens]

    def _phrase(self, text: str) -> list[Token]:
        words = " ".join(re.sub(r"\\[,;:! ]|~|\$", " ", text).replace("\\_", "_").split())
        if words[:1] == "," and words[1:]:
            return self._signs(",", self._phrase(words[1:]))
        if _QUANTIFIER.fullmatch(words):
            return self._signs("∀")
        if _THROUGHOUT.fullmatch(words):
            return self._signs("∀", self._signs("t", kind="name"), "∈")
        if words in _FILLERS or words.rstrip(".,") in _PHRASES or words == ",":
            return self._signs(_PHRASES.get(words.rstrip(".,") or words, ""))
        if re.fullmatch("d ?[a-z]?", words) and not (words[1:] and self.scope.knows(words)):
            return self._signs(self._signs("d", kind="upright"), self._signs(words[1:], kind="name"))
        if not re.fullmatch(r"[^\W\d_]\w*", words):
            raise self._error(f"The words {words[:40]!r} are no part of a formula. Remove them.")
        return self._signs(words, kind="function" if self.scope.function(words) else "name")

    def _is_d(self, token: Token) -> bool:
        return (
            token.text == "∂" or token.kind == "upright" or (token.text == "d" and not self.scope.knows("d"))
        )

    def _fraction(self, opener: list[Token], above: list[Token], below: list[Token]) -> list[Token]:
        if not (above and below[1:] and self._is_d(above[0]) and self._is_d(below[0])):
            return self._signs(opener, "{", above, "} / {", below, "} }")
        order = above[1:5] if [token.text for token in above[1:2]] == ["^"] else []
        if [token.text for token in order] != [token.text for token in below[2:]]:
            raise self._error("Write a derivative as dx/dt or d^2x/dt^2, in one variable at a time.")
        details = self._signs(below[1:2], "," * bool(order), order[2:3])
        if function := above[1 + len(order) :]:
            return self._derivative(function, details)
        return self._signs(self._signs("diff", kind="function"), "_ {", details, "}")

    def _derivative(self, function: list[Token], details: list[Token]) -> list[Token]:
        return self._signs(self._signs("diff", kind="name"), "(", function, ",", details, ")")

    def _environment(self, name: str, cases: bool = False) -> list[Token]:
        kind = name.rstrip("*")
        cases = cases or kind in ("cases", "dcases")
        if not cases and kind not in commands.MATRICES | commands.LAYOUTS:
            raise self._error(
                f"The LaTeX environment {name[:40]} is not known. Use pmatrix, cases or aligned."
            )
        if kind == "array":
            self._word()
        tokens = self.sequence(rf"\end{{{name}}}")
        rows = [_split(row, "&") for row in _split(tokens, "⏎") if row]
        if not rows or (kind in commands.LAYOUTS and not cases):
            return tokens
        branches = cases and all(len(row) == 2 and row[1] and row[1][0].text not in RELATIONS for row in rows)
        if any(
            token.text in RELATIONS
            for row in rows
            for cell in row[: 1 if branches else None]
            for token in cell
        ):
            return tokens  # A system of relations.
        if cases:
            if not branches:
                raise self._error("Each of the cases needs a formula, then &, then its condition.")
            cells = [[token for token in cell if token.text != "␣"] for row in rows for cell in row]
            cells = [cell[:-1] if cell and cell[-1].text in (",", ".") else cell for cell in cells]
            return self._signs("{ ⎨ (", self._listed(cells, "{", "}"), ") }")
        if all(len(row) == 1 for row in rows):
            return self._signs("{ [", self._listed([row[0] for row in rows], "{", "}"), "] }")
        lists = self._listed([self._listed(row, "{", "}") for row in rows], "[", "]")
        return self._signs("{ [", lists, "] }") if rows[1:] else self._signs("{", lists, "} '")

    def _listed(self, cells: list[list[Token]], opener: str, closer: str) -> list[Token]:
        plain = [[token.text for token in cell] == [".."] for cell in cells]
        parts = (
            self._signs(",", cell) if bare else self._signs(",", opener, cell, closer)
            for cell, bare in zip(cells, plain)
        )
        return self._signs(*parts)[1:]


def _needs_no_braces(tokens: list[Token]) -> bool:
    """Whether a group is one token, one bracket, or a big operator with its limits, as in x{(t)}."""
    depth, outer = 0, []
    for token in tokens:
        outer += [token.text] * (depth == 0)
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
    return len(outer) < 2 or bool(re.fullmatch(r"([∑∏∫]|max|min)([_^]\{)+", "".join(outer)))


def _split(tokens: list[Token], sign: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == sign:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _without_layout(tokens: list[Token]) -> list[Token]:
    """A new line, or a wide gap between two relations, is a comma unless a sign carries the formula on."""
    runs: list[list[Token]] = [[]]
    gaps: list[Token] = []
    for token in tokens:
        if token.text in ("⏎", "␣"):
            if runs[-1]:
                runs.append([])
                gaps.append(token)
        elif token.text != "&":
            runs[-1].append(token)
    kept, related = runs[0], any(token.text in RELATIONS for token in runs[0])
    for gap, run in zip(gaps, runs[1:]):
        relates = any(token.text in RELATIONS for token in run)
        if run and ends_operand(kept[-1]) and run[0].text not in (*RELATIONS, *",.:*·/)]}"):
            begins = gap.text == "⏎" and run[0].text not in "+-" and run[0].kind != "upright"
            if begins or (related and relates):
                kept.append(gap._replace(text=","))
        kept += run
        related = related or relates
    return kept


def _with_differentials(tokens: list[Token], scope: Scope) -> list[Token]:
    """Each d and the name after it as one token, as long as an integral is open."""
    marks = [i for i, (a, b) in enumerate(zip(tokens, tokens[1:])) if a.text == "d" and b.kind == "name"]
    integrals = [i for i, token in enumerate(tokens) if token.text == "∫"]
    marks = [i for i in marks if integrals and i > integrals[0]]
    if scope.knows("d") and len(marks) > len(integrals):
        marks = [i for i in marks if tokens[i].kind == "upright"]
    scope.spend(len(integrals) * len(marks) // 50)
    kept: list[Token] = []
    stack: list[Token] = []  # The open integrals and braces; a differential takes its integral's place.
    chosen, rest = set(marks), enumerate(tokens)
    for i, token in rest:
        if i in chosen and (opened := [at for at, opener in enumerate(stack) if opener.text == "∫"]):
            stack[opened[-1]] = Token("differential", next(rest)[1].text, token.offset)
            kept += [token._replace(kind="number", text="1")] * (kept[-1].text == "{")
        else:
            kept.append(token._replace(kind="name") if token.kind == "upright" else token)
            if token.text in ("∫", "{"):
                stack.append(token)
            elif token.text == "}" and stack:
                stack.pop()
        # One in braces, as in a numerator, ends the integral after them.
        while stack and stack[-1].kind == "differential":
            kept.append(stack.pop())
    return kept
