"""A user's text and names as LaTeX in plain ASCII."""

import re
import unicodedata

# The Greek letters that have a command. The others, such as omicron, look like Latin ones.
_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = _SMALL_GREEK.split() + _CAPITAL_GREEK.split()

# The command that puts each accent on a letter.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING CEDILLA}": r"\c",
}
_SIGNS = {
    # Characters that mean something to LaTeX, or that its default font prints as others.
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Without braces, [ and * would belong to the end of a row before them, and ` would join a ! or a ?.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": "{`}",
    # Mathematical signs.
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "∈": r"$\in$",
    "−": "$-$",
    # Letters that are not a Latin letter with an accent.
    "ß": r"{\ss}",
    "ø": r"{\o}",
    "Ø": r"{\O}",
    "ł": r"{\l}",
    "Ł": r"{\L}",
    "æ": r"{\ae}",
    "Æ": r"{\AE}",
    "œ": r"{\oe}",
    "Œ": r"{\OE}",
    # Dashes and quotation marks.
    "–": "--",
    "—": "---",
    "‘": "{`}",
    "’": "'",
    "“": "{``}",
    "”": "''",
}
# A stem and the number that ends a name, with or without an underscore between them.
_NUMBERED_NAME = re.compile(r"(.*?[^0-9_])_?([0-9]+)")


def latex_text(text: str, keep_foreign: bool = False) -> str:
    """The text as LaTeX, for use outside mathematics.

    A character for which pdflatex has no command is shown by its code point, unless `keep_foreign`.
    """
    pieces = []
    # The normal form NFC joins a letter and its accents into one character, however they were typed.
    for character in unicodedata.normalize("NFC", text):
        if character in _SIGNS:
            pieces.append(_SIGNS[character])
        elif character.isascii():
            pieces.append(character)
        else:
            pieces.append(_beyond_ascii(character, keep_foreign))
    return "".join(pieces)


def _beyond_ascii(character: str, keep_foreign: bool) -> str:
    """The LaTeX of a character that is neither ASCII nor in the table of signs."""
    # The normal form NFKD takes an accented letter or a ligature apart, and makes a superscript plain.
    parts = unicodedata.normalize("NFKD", character)
    base = parts[0]
    marks = parts[1:]
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        accented = base
        for mark in marks:
            accented = f"{_ACCENTS[mark]}{{{accented}}}"
        return accented
    if parts.isascii():
        return latex_text(parts)
    # Unicode's names run like GREEK SMALL LETTER ALPHA, and spell lambda without its b.
    words = unicodedata.name(base, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and not marks:
        letter = words[-1].lower()
        if "CAPITAL" in words:
            letter = letter.capitalize()
        return f"${latex_name(letter)}$"
    if keep_foreign:
        return character
    return f"[U+{ord(character):04X}]"


def latex_name(name: str) -> str:
    """A name such as x1, lambda_2 or rate as LaTeX, for use in mathematics."""
    stem = name
    subscript = ""
    numbered = _NUMBERED_NAME.fullmatch(name)
    if numbered:
        stem = numbered[1]
        subscript = f"_{{{numbered[2]}}}"
    if stem in GREEK:
        return f"\\{stem}{subscript}"
    if len(stem) == 1 and stem.isascii():
        return stem + subscript
    # As plain mathematics, a word would be spaced like a product of its letters.
    return rf"\textit{{{latex_text(stem)}}}{subscript}"
