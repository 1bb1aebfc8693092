"""Reading a problem file, however an editor saved it.

The file is TOML, in UTF-8, UTF-16 or UTF-32. A Windows code page cannot be told from the bytes, so a file in
one is accepted only while its special characters are all in comments.
"""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from spaces.numerics.errors import InputError
from vqep.expressions import limits

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The character that Python puts in the place of bytes which it cannot decode.
_UNREADABLE = "\ufffd"
# The TOML reader takes quadratic time on a key such as a.a.a.a... This finds twelve dots in one key, far
# more than any problem needs. A part of a key is a bare word, or text in double or single quotes.
_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){12}""")
_TOO_DEEP = "Lists or tables are nested too deeply."
# A message quotes at most so many characters of a line, and of the TOML reader's own message.
_LONGEST_QUOTED_LINE = 70
_LONGEST_QUOTED_ERROR = 200


def read_keys(path: Path) -> dict[str, Any]:
    """The table that a TOML file holds. Every fault of the file raises an `InputError`."""
    text = _decode(_read_bytes(path))
    if not text.strip():
        raise InputError("The file is empty.")
    if _DOTTED_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        keys = tomllib.loads(text)
        # Comments are not in the table, so what is unreadable there does no harm.
        has_unreadable_value = _UNREADABLE in text and _UNREADABLE in repr(keys)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise _syntax_error(str(error), text) from None
    if has_unreadable_value:
        raise _encoding_error(text)
    return keys


def _read_bytes(path: Path) -> bytes:
    """The content of a file that is within the limit on size."""
    try:
        with path.open("rb") as file:
            # One byte past the limit shows that a file is too large, without reading all of it.
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:  # A path with a null character raises the latter.
        raise InputError(f"The file cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"The file is larger than the limit of {limits.FILE_BYTES:,} bytes. "
            "Pass large matrices to vqep.define as arrays."
        )
    return data


def _encoding_of(data: bytes) -> str:
    """The encoding that the first bytes of a file show; UTF-8 if they show none."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark gives itself away by the zero byte in a first character that is ASCII.
    if data[0:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def _decode(data: bytes) -> str:
    """The text of a file, with line feeds as its line ends, and `_UNREADABLE` for what cannot be decoded."""
    text = data.decode(_encoding_of(data), errors="replace")
    # Some editors begin with a byte order mark, and some end with null bytes or a Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\r\r\r" in text:
        # On a long run of carriage returns, the pattern below would take quadratic time.
        return text.replace("\r", "\n")
    # A file that was converted for Windows twice has two carriage returns before each line feed.
    return re.sub(r"\r+\n|\r", "\n", text)


def _syntax_error(message: str, text: str) -> InputError:
    """The error for text that the TOML reader refused with this message."""
    line = ""
    position = re.search(r"at line (\d+)", message)
    if position:
        line = text.split("\n")[int(position[1]) - 1].strip()
    if _UNREADABLE in line:
        return _encoding_error(text)
    explanation = f"Not valid TOML: {message[:_LONGEST_QUOTED_ERROR]}."
    if line:
        explanation += f" The line reads {line[:_LONGEST_QUOTED_LINE]!r}. {_remedy(line)}"
    return InputError(explanation)


def _encoding_error(text: str) -> InputError:
    """The error for text with unreadable characters. It names the first line with one outside a comment."""
    lines = text.split("\n")
    numbers = [i for i, line in enumerate(lines, 1) if _UNREADABLE in line.partition("#")[0]]
    if not numbers:
        # Then some # is within quotes, and starts no comment.
        numbers = [i for i, line in enumerate(lines, 1) if _UNREADABLE in line]
    number = numbers[0]
    return InputError(
        f"Line {number} is not UTF-8, and its meaning depends on the code page: "
        f"{lines[number - 1][:_LONGEST_QUOTED_LINE]!r}. Save the file as UTF-8."
    )


def _remedy(line: str) -> str:
    """Advice on a line that is not valid TOML, for the mistakes that pasting and typing commonly make."""
    if line.startswith("```"):
        return "Remove the Markdown fences."
    if any(quote in line for quote in "“”„‘’"):
        return 'Replace the curly quotes by straight ones (").'
    for character in line:
        if character.isspace() and not character.isascii():
            return f"Replace the special space {character!r} by a plain one."
    if "\\" in line and '"' in line:
        return "In double quotes a backslash starts an escape. Put LaTeX in single quotes, '...'."
    key, _, _ = line.partition("=")
    if not key.isascii():
        return 'A key that is not ASCII goes in quotes, as in "λ" = 2.'
    return 'Formulas and fractions go in quotes, as in "1/3"; a decimal is written as 0.5.'
