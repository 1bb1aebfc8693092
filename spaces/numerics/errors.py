"""The one family of exceptions that the packages vqep, spaces and scalarization raise."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """Base of every exception that vqep raises on purpose."""


class InputError(Error, ValueError):
    """The caller gave something that cannot be used; the message names it and the remedy."""


class EmptySetError(Error):
    """A set that had to hold a point is empty."""


class SubproblemError(Error):
    """A projection or prox step failed, on a set that is not known to be empty."""


class EvaluationError(Error):
    """A function of the problem raised, or returned a value that is not finite."""


class Breakdown(Error):
    """A method cannot take its next step; the message says why."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one. `kind` is what it names, such as "rule"."""
    names = sorted(known)
    message = f"Unknown {kind} {name!r}."
    nearest = get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        message += f" Did you mean {nearest[0]!r}?"
    listed = ", ".join(names) or "none"
    return InputError(f"{message} Known: {listed}.")
