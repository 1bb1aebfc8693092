"""Reading a problem file, however an editor saved it."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from spaces.numerics.errors import InputError
from vqep.expressions import limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNREADABLE = "\ufffd"
# The TOML reader takes quadratic time on a key such as a.a.a.a...
_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){12}""")


def read_keys(path: Path) -> dict[str, Any]:
    """The table that a TOML file holds."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"The file cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"The file is larger than the limit of {limits.FILE_BYTES:,} bytes. "
            "Pass large matrices to vqep.define as arrays."
        )
    text = _decode(data)
    if not text.strip():
        raise InputError("The file is empty.")
    lines = text.split("\n")
    try:
        if _DOTTED_KEY.search(text):
            raise RecursionError
        keys = tomllib.loads(text)
        unreadable = _UNREADABLE in text and _UNREADABLE in repr(keys)
    except RecursionError:
        raise InputError("Lists or tables are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[int(found[1]) - 1].strip() if found else ""
        if _UNREADABLE not in line:
            raise InputError(f"Not valid TOML: {str(error)[:200]}.{_hint(line)}") from None
        unreadable = True
    if unreadable:
        bad = [i for i, line in enumerate(lines, 1) if _UNREADABLE in line]
        number = next((i for i in bad if _UNREADABLE in lines[i - 1].partition("#")[0]), bad[0])
        raise InputError(
            f"Line {number} is not UTF-8, and its meaning depends on the code page: "
            f"{lines[number - 1][:70]!r}. Save the file as UTF-8."
        )
    return keys


def _decode(data: bytes) -> str:
    """Bytes that cannot be decoded are marked, since they do no harm in a comment."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\0\x1a")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" * 3 not in text else text.replace("\r", "\n")


def _hint(line: str) -> str:
    if not line:
        return ""
    if line.startswith("```"):
        remedy = "Remove the Markdown fences."
    elif any(quote in line for quote in "“”„‘’"):
        remedy = 'Replace the curly quotes by straight ones (").'
    elif odd := next((c for c in line if c.isspace() and not c.isascii()), None):
        remedy = f"Replace the special space {odd!r} by a plain one."
    elif "\\" in line and '"' in line:
        remedy = "In double quotes a backslash starts an escape. Put LaTeX in single quotes, '...'."
    elif not line.partition("=")[0].isascii():
        remedy = 'A key that is not ASCII goes in quotes, as in "λ" = 2.'
    else:
        remedy = 'Formulas and fractions go in quotes, as in "1/3"; a decimal is written as 0.5.'
    return f" The line reads {line[:70]!r}. {remedy}"
