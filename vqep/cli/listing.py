"""List the catalog's problems and the methods."""

import argparse
import sys
from dataclasses import fields
from inspect import signature

from vqep.catalog.index import ENTRIES
from vqep.cli.output import SUCCESS
from vqep.methods import METHODS

# The characters kept for a name, so that the summaries stand in one column.
_NAME_WIDTH = 23


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep list`."""
    parser.add_argument("kind", nargs="?", choices=["problems", "methods"], help="both by default")


def run(args: argparse.Namespace) -> int:
    """Print each name with a summary, and its arguments or options."""
    if args.kind != "methods":
        _print_problems()
    if args.kind != "problems":
        _print_methods()
    return SUCCESS


def _print_problems() -> None:
    """List the catalog. A problem's summary and arguments are those of the function that builds it."""
    print("Problems, for vqep solve NAME and vqep.catalog.get(NAME, **arguments):")
    for name, build in ENTRIES.items():
        _print_entry(name, build.__doc__, "Arguments", list(signature(build).parameters))


def _print_methods() -> None:
    """List the methods. A method's summary is the first line of its file's docstring."""
    print("Methods, for vqep solve --method NAME --option NAME=VALUE:")
    _print_entry("auto", "The default: chooses among the others until a point is certified.", "Options", [])
    for name, method in METHODS.items():
        docstring = sys.modules[method.__module__].__doc__ or ""  # python -OO strips docstrings.
        summary = docstring.split("\n")[0]
        if method.needs_fixed_set:
            summary += " Needs a fixed set."
        options = [option.name for option in fields(method)]
        _print_entry(name, summary, "Options", options)


def _print_entry(name: str, summary: str | None, heading: str, parameters: list[str]) -> None:
    """Print a name with its summary, and below that any parameters after their heading."""
    print(f"  {name:<{_NAME_WIDTH}} {summary or ''}")
    if parameters:
        print(f"  {'':<{_NAME_WIDTH}} {heading}: {', '.join(parameters)}")
