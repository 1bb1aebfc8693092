"""A user's text and names as LaTeX in plain ASCII."""

import re
import unicodedata

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_GREEK += " phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = _GREEK.split()
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc")
)
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*`"},  # After a row's end, [ and * would belong to it.
    **{
        sign: rf"$\{name}$"
        for sign, name in zip("≤≥≠×·±∞∈", ["le", "ge", "ne", "times", "cdot", "pm", "infty", "in"])
    },
    **{
        sign: rf"{{\{name}}}"
        for sign, name in zip("ßøØłŁæÆœŒ", ["ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE"])
    },
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": "{`}",
    "’": "'",
    "“": "{``}",
    "”": "''",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def latex_text(text: str, keep_foreign: bool = False) -> str:
    """The text, for use outside mathematics.

    A character for which pdflatex has no command is shown by its code point, unless `keep_foreign`.
    """

    def spelt(sign: str) -> str:
        if sign in _SIGNS or sign.isascii():
            return _SIGNS.get(sign, sign)
        parts = unicodedata.normalize("NFKD", sign)
        base, marks = parts[0], parts[1:]
        if marks and all(mark in _ACCENTS for mark in marks) and base.isascii():
            for mark in marks:
                base = rf"\{_ACCENTS[mark]}{{{base}}}"
            return base
        if parts.isascii():
            return latex_text(parts)
        words = unicodedata.name(base, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] == ["GREEK"] and not marks:
            return f"${latex_name(words[-1].capitalize() if 'CAPITAL' in words else words[-1].lower())}$"
        return sign if keep_foreign else f"[U+{ord(sign):04X}]"

    return "".join(map(spelt, unicodedata.normalize("NFC", text)))


def latex_name(name: str) -> str:
    """A name such as x1, lambda_2 or rate, for use in mathematics."""
    indexed = re.fullmatch(r"(.*?[^0-9_])_?([0-9]+)", name)
    stem, index = (indexed[1], f"_{{{indexed[2]}}}") if indexed else (name, "")
    if stem in GREEK:
        return f"\\{stem}{index}"
    return (stem if len(stem) == 1 and stem.isascii() else rf"\textit{{{latex_text(stem)}}}") + index
