"""Reading what several commands take: a problem, a point, a method's parameters and a folder."""

import argparse
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from os.path import isfile
from pathlib import Path
from runpy import run_path
from typing import Any

import vqep
from spaces.bregman.names import GENERATORS
from spaces.numerics.errors import unknown_name


def problem_from(text: str) -> vqep.Problem:
    """The problem in this file, or the catalog's problem of this name."""
    path = Path(text)
    if path.suffix[1:].isalpha() or path.name != text or isfile(text):
        return vqep.load(text)
    return vqep.catalog.get(text)


def method_named(text: str) -> Any:
    """A method's name as it is; for file.py:Class, the class that the user's file defines."""
    file, _, name = text.rpartition(":")
    if not file.endswith(".py"):
        if text.endswith(".py"):
            raise vqep.InputError(f"Name the method's class after its file, as in {text}:MyMethod.")
        return text
    if not isfile(file):
        raise vqep.InputError(f"The method's file {file} does not exist. Check the path.")
    try:
        names = run_path(file, run_name="vqep_user_method")
    except Exception as error:
        raise vqep.InputError(f"{file} raised {error!r} when it was run.") from error
    known = [
        key for key, value in names.items() if isinstance(value, type) and vqep.Method in value.__mro__[1:]
    ]
    if name not in known:
        raise unknown_name(f"subclass of vqep.Method in {file},", name, known)
    return names[name]


def add_stop(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the flag --stop."""
    parser.add_argument(
        "--stop",
        default=default,
        type=partial(value_from, name="--stop"),
        metavar="RULE",
        help='"paper" for the published rule, or its tolerance',
    )


def add_concept(parser: argparse.ArgumentParser, default: str = "weak") -> None:
    """Add the flag --concept."""
    parser.add_argument(
        "--concept", default=default, help=f"one of {', '.join(vqep.Concept)}; weak by default"
    )


def add_generator(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add the flag --generator."""
    names = ", ".join(GENERATORS)
    parser.add_argument("--generator", default=default, metavar="NAME", help=f"the geometry: one of {names}")


def numbers_from(words: Sequence[str] | None, name: str) -> list[float] | None:
    """Numbers or fractions, apart or between commas, with or without brackets."""
    if words is None:
        return None
    text = " ".join(words).replace("\N{MINUS SIGN}", "-")
    try:
        entries = re.findall(r"[^\s,;()\[\]]+", text)
        return [float(Fraction(entry) if "/" in entry else entry) for entry in entries]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise vqep.InputError(f"{name} must be numbers, such as -3,2 or 1/2,1, but is {text!r}.") from None


def point_from(words: Sequence[str] | None, name: str) -> list[float] | str | None:
    """Numbers, or else a formula such as t^2 or 1/k."""
    try:
        return numbers_from(words, name)
    except vqep.InputError:
        if "," in (text := " ".join(words or ())) and not re.search(r"[(\[{\\]", text):
            raise
        return text


def value_from(text: str, name: str) -> Any:
    """true, false, a number, a list of numbers, or else the word itself."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        numbers = numbers_from([text], name) or []
    except vqep.InputError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def options_from(settings: Sequence[str] | None) -> dict[str, Any]:
    """A method's parameters from words such as beta=0.5."""
    options = {}
    for setting in settings or []:
        name, _, text = setting.partition("=")
        if not text:
            raise vqep.InputError(f"An option is written as NAME=VALUE, such as beta=0.5, not {setting!r}.")
        options[name.strip()] = value_from(text.strip(), name)
    return options


def folder_from(path: Path) -> Path:
    """The folder of --out, which is made if need be."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise vqep.InputError(f"--out {path} cannot be a folder: {error.strerror}.") from None
    return path


def save_figure(figure: Any, folder: Path, name: str) -> None:
    """Write the figure into the folder of --out, as PNG and PDF."""
    for file in (folder / f"{name}.png", folder / f"{name}.pdf"):
        try:
            figure.savefig(file, dpi=150, bbox_inches="tight")
        except OSError as error:
            raise vqep.InputError(f"{file} cannot be written: {error.strerror}. Check --out.") from None
