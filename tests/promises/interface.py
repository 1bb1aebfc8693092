"""The public interface of the installed vqep as plain data: its names, members, parameters and flags."""

import argparse
import ast
import inspect
import textwrap
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from unittest import mock

import numpy as np

import scalarization
import spaces
import vqep
import vqep.cli
import vqep.methods

PACKAGES = ("vqep", "spaces", "scalarization")


def is_ours(value):
    return getattr(value, "__module__", "").split(".")[0] in PACKAGES


def exported():
    """Each exported object, under the name by which a program reaches it."""
    named = {}
    for module in (vqep, vqep.catalog, vqep.plots, spaces, scalarization):
        for name in module.__all__:
            named[f"{module.__name__}.{name}"] = getattr(module, name)
    for name, value in vars(vqep.methods).items():
        if not name.startswith("_") and (is_ours(value) or name.isupper()):
            named[f"vqep.methods.{name}"] = value
    return named


def handed_out():
    """The classes that no module exports, but whose objects the public calls return."""
    problem = vqep.define(objectives=["x1^2", "(x1 - 1)^2"], lower=-1, upper=2)
    comparison = vqep.compare(problem, "tseng", [0.5])
    objects = {
        "Problem.region": problem.region,
        "SolutionSet.pieces[0]": vqep.solution_set(problem).pieces[0],
    }
    if hasattr(vqep.Problem, "also"):  # These came with the second release.
        operations = vqep.Operations(problem.also(problem), vqep.PowerNorm(problem.space), np.ones(2))
        objects["Operations.also[0]"] = operations.also[0]
        objects["Result.rate()"] = vqep.solve(problem).rate()
        objects["Comparison.table()"] = comparison.table()
    return {name: type(value) for name, value in objects.items()}


def parameters(function):
    """Each parameter as [name, kind, default], where the default is its text, or None if there is none."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = None
        if parameter.default is not parameter.empty:
            default = repr(parameter.default).split(" at 0x")[0]
        if not parameter.name.startswith("_"):
            found.append([parameter.name, parameter.kind.name, default])
    return found


def attributes_set_by(kind):
    """The names that the source of a class assigns as `self.name`, or declares with an annotation."""
    names = set(vars(kind).get("__annotations__", ()))
    with suppress(OSError):  # A class that was made by a call has no source.
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
            is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if is_assigned and isinstance(node.value, ast.Name) and node.value.id == "self":
                names.add(node.attr)
    return names


def members(kind):
    """Each public member of a class, with its parameters if it is a method and None if it is data."""
    names = set()
    for base in filter(is_ours, kind.__mro__):
        names |= set(vars(base)) | attributes_set_by(base)
    if is_dataclass(kind):
        names |= {field.name for field in fields(kind)}
    found = {}
    for name in sorted(names):
        is_operator = name in ("__call__", "__and__", "__add__", "__len__", "__iter__", "__getitem__")
        if name.startswith("_") and not is_operator:
            continue
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[name] = parameters(member) if is_method else None
    return found


def flags():
    """The flags and positional arguments of each command."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with suppress(SystemExit):
            vqep.cli.main([])
    parser = parse.call_args.args[0]
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: [flag for action in command._actions for flag in action.option_strings or [action.dest]]
        for name, command in commands.choices.items()
    }


def interface():
    """Every public name, with its parameters if it can be called and None if it is data."""
    found = {}
    for name, value in (exported() | handed_out()).items():
        found[name] = None
        if inspect.isclass(value):
            found |= {f"{name}.{member}": taken for member, taken in members(value).items()}
            if name.startswith(PACKAGES) and not issubclass(value, Enum | BaseException):
                found[name] = parameters(value)
        elif callable(value):
            found[name] = parameters(value)
    for command, names in flags().items():
        found |= {f"$ vqep {command} {flag}": None for flag in names}
    for name in vqep.available_methods():
        found[f"method {name}"] = None
    for name in vqep.catalog.names():
        found[f"problem {name}"] = None
    return found


def broken_calls(released, current):
    """Words for each way in which a call with the released parameters would now fail or differ."""
    if released is None:
        return []
    if current is None:
        return ["it is no longer a function"]
    return changed_parameters(released, current) + new_requirements(released, current)


def changed_parameters(released, current):
    faults = []
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    kinds_now = {kind for _, kind, _ in current}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            if kind not in kinds_now:
                faults.append(f"it no longer takes *{name}")
            continue
        if name not in now:
            faults.append(f"{name} is gone")
            continue
        place_now, kind_now, default_now = now[name]
        if kind != "KEYWORD_ONLY" and (place_now != place or kind_now == "KEYWORD_ONLY"):
            faults.append(f"{name} has moved")
        if default is not None and default_now != default:
            faults.append(f"the default of {name} was {default}, and is {default_now}")
    return faults


def new_requirements(released, current):
    faults = []
    known = {name for name, _, _ in released}
    for name, kind, default in current:
        if name not in known and default is None and not kind.startswith("VAR_"):
            faults.append(f"{name} is new, and has no default")
    return faults
