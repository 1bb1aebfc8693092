import ast
import inspect
import os
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import vqep
from tests.support.paths import ROOT

PACKAGES = ("spaces", "scalarization", "vqep")
MOST_FILES_IN_A_FOLDER = 20

# A room imports only from itself and from the rooms on earlier lines.
LAYERS = [
    ["spaces.numerics", "vqep.version"],
    ["spaces.backends", "spaces.banach"],
    ["spaces.sets"],
    ["spaces.prox"],
    ["spaces.bregman"],
    ["spaces"],
    ["scalarization"],
    ["vqep.expressions"],
    ["vqep.notation"],
    ["vqep.model"],
    ["vqep.methods", "vqep.verification"],
    ["vqep.driver"],
    ["vqep.catalog"],
    ["vqep.studies"],
    ["vqep.plots"],
    ["vqep", "vqep.cli"],
]
LEVELS = {room: level for level, rooms in enumerate(LAYERS) for room in rooms}


def room_of(module):
    return max((room for room in LEVELS if f"{module}.".startswith(f"{room}.")), key=len, default=None)


def sources():
    """The text of each module, by its dotted name."""
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in paths
    }


def imported(module, tree):
    """The full names of all that is imported, at any depth of the tree."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = module.split(".")[: -node.level] if getattr(node, "level", 0) else []
            start += [node.module] if getattr(node, "module", None) else []
            names += [".".join([*start, alias.name]) for alias in node.names]
    return names


def forbidden(module, source):
    """The imports that lead neither down nor into the module's own room.

    A result's `plot` method may import `plots`, and the commands may use the public interface.
    """
    own, tree = room_of(module), ast.parse(source)
    names = imported(module, tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == "plot":
            for name in imported(module, node):
                if room_of(name) == "vqep.plots":
                    names.remove(name)
    allowed = {None, own}
    if own in ("vqep", "vqep.cli"):
        allowed |= {"vqep", "vqep.cli"}
    return [name for name in names if room_of(name) not in allowed and LEVELS[room_of(name)] >= LEVELS[own]]


def test_imports_follow_the_layers():
    upward = {module: forbidden(module, source) for module, source in sources().items()}
    assert {module: names for module, names in upward.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "source", "found"),
    [
        ("vqep.verification.a", "def f():\n from vqep import methods", ["vqep.methods"]),
        ("spaces.sets.a", "from ..prox import geometry", ["spaces.prox.geometry"]),
        ("vqep.studies.a", "def draw():\n from vqep import plots", ["vqep.plots"]),
        ("vqep.studies.a", "def plot():\n from vqep import plots", []),
    ],
)
def test_an_upward_import_is_found(module, source, found):
    assert forbidden(module, source) == found


def test_no_ring_of_imports():
    trees = {
        name.removesuffix(".__init__"): imported(name, ast.parse(source))
        for name, source in sources().items()
    }
    needs = {
        module: {name if name in trees else name.rpartition(".")[0] for name in imports}
        for module, imports in trees.items()
    }
    assert set(TopologicalSorter(needs).static_order()) >= set(trees)  # A ring raises CycleError.


def test_no_folder_is_crowded():
    files = [path for top in (*PACKAGES, "tests") for path in (ROOT / top).rglob("[!_]*.py")]
    counts = Counter(path.parent for path in files)
    assert [folder for folder, count in counts.items() if count > MOST_FILES_IN_A_FOLDER] == []


def test_every_public_name_has_a_docstring():
    named = {name: getattr(vqep, name) for name in vqep.__all__}
    for name, value in list(named.items()):
        if inspect.ismodule(value):
            named |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        elif inspect.isclass(value):
            members = (m for m in vars(value) if not m.startswith("_"))
            named |= {
                f"{name}.{m}": member
                for m in members
                if inspect.isroutine(member := getattr(value, m)) or isinstance(member, property)
            }
    assert [name for name, value in named.items() if not inspect.getdoc(value)] == []


def python(code, *path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*path, ROOT]))}
    return subprocess.run([sys.executable, "-P", "-c", code], env=environment, capture_output=True, text=True)


def test_heavy_libraries_load_only_when_needed():
    done = python("import sys, vqep; vqep.solve(vqep.catalog.get('cournot')); print(*sys.modules)")
    assert "vqep.driver" in done.stdout.split()
    assert not {"sympy", "cvxpy", "z3", "matplotlib", "joblib"} & set(done.stdout.split())


@pytest.mark.parametrize("file", ["spaces/__init__.py", "spaces.py"])
def test_a_foreign_package_called_spaces_is_named(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("GPU = None\n")
    assert "found an unrelated one" in python("import vqep", tmp_path).stderr
