import ast
import inspect
import os
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import vqep
from tests.support.paths import ROOT

LEVELS = {
    "spaces": 0,
    "scalarization": 1,
    "vqep.expressions": 1.3,
    "vqep.notation": 1.6,
    "vqep.model": 2,
    "vqep.methods": 3,
    "vqep.verification": 3,
    "vqep.driver": 4,
    "vqep": 5,
}


def layer(module):
    return max((name for name in LEVELS if f"{module}.".startswith(f"{name}.")), key=len, default=None)


def imported(module, nodes):
    names = []
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = module.split(".")[: -node.level] if getattr(node, "level", 0) else []
            start += [node.module] if getattr(node, "module", None) else []
            names += [".".join([*start, alias.name]) for alias in node.names]
    return names


def forbidden(module, source):
    """The imports, at any depth of the source, that lead neither down nor into the module's own layer."""
    own, names = layer(module), imported(module, ast.walk(ast.parse(source)))
    return [name for name in names if layer(name) not in (None, own) and LEVELS[layer(name)] >= LEVELS[own]]


def test_imports_follow_the_layers():
    assert forbidden("vqep.verification.a", "def f():\n from vqep import methods") == ["vqep.methods"]
    for package in ("spaces", "scalarization", "vqep"):
        for path in (ROOT / package).rglob("*.py"):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            assert forbidden(module, path.read_text(encoding="utf-8")) == [], module


def test_no_ring_of_imports():
    paths = [
        path for package in ("spaces", "scalarization", "vqep") for path in (ROOT / package).rglob("*.py")
    ]
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    trees = {
        name.removesuffix(".__init__"): imported(name, ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        for name, path in names.items()
    }
    needs = {
        module: {name if name in trees else name.rpartition(".")[0] for name in imports}
        for module, imports in trees.items()
    }
    assert set(TopologicalSorter(needs).static_order()) >= set(trees)  # A ring raises CycleError.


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
