"""Reading what several commands take: a problem, a method, a point and a method's parameters."""

import argparse
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from os.path import isfile
from pathlib import Path
from runpy import run_path
from typing import TypeAlias

import vqep
from spaces.bregman.names import GENERATORS
from spaces.numerics.errors import unknown_name

Value: TypeAlias = bool | float | list[float] | str
"""What the text of an option can stand for."""


def problem_from(text: str) -> vqep.Problem:
    """The problem in this file, or the catalog's problem of this name."""
    path = Path(text)
    # What looks like a file is treated as one even if it is missing, so that the error says so. A suffix
    # counts only if it is made of letters, since the catalog has names such as seml-4.5.
    has_file_suffix = path.suffix[1:].isalpha()
    has_folder = path.name != text
    if has_file_suffix or has_folder or isfile(text):
        return vqep.load(text)
    return vqep.catalog.get(text)


def method_named(text: str) -> str | type[vqep.Method]:
    """A method's name as it is; for file.py:Class, the class that the user's file defines."""
    # The split is at the last colon, since a path may hold one too.
    file, _, class_name = text.rpartition(":")
    if file.endswith(".py"):
        classes = _methods_in(file)
        if class_name not in classes:
            raise unknown_name(f"subclass of vqep.Method in {file},", class_name, list(classes))
        return classes[class_name]
    if text.endswith(".py"):
        raise vqep.InputError(f"Name the method's class after its file, as in {text}:MyMethod.")
    return text


def _methods_in(file: str) -> dict[str, type[vqep.Method]]:
    """Run the user's Python file, and return the subclasses of `Method` that it holds, by name."""
    if not isfile(file):
        raise vqep.InputError(f"The method's file {file} does not exist. Check the path.")
    try:
        # Under a name other than "__main__", the file's own experiments do not run.
        namespace = run_path(file, run_name="vqep_user_method")
    except Exception as error:
        raise vqep.InputError(f"{file} raised {error!r} when it was run.") from error
    classes = {}
    for name, value in namespace.items():
        if not isinstance(value, type):
            continue
        ancestors = value.__mro__[1:]  # Without the class itself, so an imported `Method` does not count.
        if vqep.Method in ancestors:
            classes[name] = value
    return classes


def add_stop(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the flag --stop, by which a method's published stopping rule ends a run, not the certificate.

    Args:
        default: the value if the flag is not given. With `argparse.SUPPRESS` the arguments then lack it.
    """
    parser.add_argument(
        "--stop",
        default=default,
        type=partial(value_from, name="--stop"),
        metavar="RULE",
        help='"paper" for the published rule, or its tolerance',
    )


def add_concept(parser: argparse.ArgumentParser, default: str = "weak") -> None:
    """Add the flag --concept, for the kind of solution. `default` is as in `add_stop`."""
    parser.add_argument(
        "--concept", default=default, help=f"one of {', '.join(vqep.Concept)}; weak by default"
    )


def add_generator(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the flag --generator, for the function of the Bregman distance. `default` is as in `add_stop`."""
    names = ", ".join(GENERATORS)
    parser.add_argument("--generator", default=default, metavar="NAME", help=f"the geometry: one of {names}")


def numbers_from(words: Sequence[str] | None, name: str) -> list[float] | None:
    """Read numbers or fractions, apart or between commas, with or without brackets.

    Args:
        words: those that followed the flag; None if it was not given, and then so is the result.
        name: the flag, for the message of an error.
    """
    if words is None:
        return None
    # Numbers that are pasted from a paper often have the typographic minus.
    text = " ".join(words).replace("\N{MINUS SIGN}", "-")
    entries = re.findall(r"[^\s,;()\[\]]+", text)  # All that lies between spaces, separators and brackets.
    numbers = []
    try:
        for entry in entries:
            if "/" in entry:
                numbers.append(float(Fraction(entry)))
            else:
                numbers.append(float(entry))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise vqep.InputError(f"{name} must be numbers, such as -3,2 or 1/2,1, but is {text!r}.") from None
    return numbers


def point_from(words: Sequence[str] | None, name: str) -> list[float] | str | None:
    """Read a point as `numbers_from` does, or else return its text as a formula, such as t^2 or 1/k."""
    if words is None:
        return None
    try:
        return numbers_from(words, name)
    except vqep.InputError:
        text = " ".join(words)
        # A formula has commas only within brackets or in LaTeX. So "1,two" is a mistyped list of numbers.
        has_brackets_or_latex = re.search(r"[(\[{\\]", text) is not None
        if "," in text and not has_brackets_or_latex:
            raise
        return text


def value_from(text: str, name: str) -> Value:
    """Read the value of the option `name`: true, false, a number, a list of numbers, or else the word."""
    if text.lower() == "true":
        return True
    if text.lower() == "false":
        return False
    try:
        numbers = numbers_from([text], name)
    except vqep.InputError:
        return text
    assert numbers is not None
    if len(numbers) == 1:
        return numbers[0]
    return numbers


def options_from(settings: Sequence[str] | None) -> dict[str, Value]:
    """Read words such as beta=0.5 into values by name. None stands for a flag that was not given."""
    if settings is None:
        return {}
    options = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        if not text:
            raise vqep.InputError(f"An option is written as NAME=VALUE, such as beta=0.5, not {setting!r}.")
        options[name.strip()] = value_from(text.strip(), name)
    return options
