"""What each release offered still works: its names, its files, its manual and its methods' iterates."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vqep
from tests.promises.interface import broken_calls, interface, members
from tests.promises.samples import GEOMETRIES, code_blocks, first_iterates
from tests.support.paths import ROOT
from tests.test_manual import run_block

SAVED = ROOT / "tests" / "saved"
RELEASES = ["dc7e87a", "e0f1871"]


def recorded(release, name):
    return json.loads((SAVED / release / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_and_parameters_remain(release):
    released, current = recorded(release, "interface"), interface()
    assert [name for name in released if name not in current] == []
    faults = {name: broken_calls(parameters, current[name]) for name, parameters in released.items()}
    assert {name: found for name, found in faults.items() if found} == {}


X = ["x", "POSITIONAL_OR_KEYWORD", None]
TOL = ["tol", "POSITIONAL_OR_KEYWORD", "1e-06"]


@pytest.mark.parametrize(
    ("current", "words"),
    [
        ([X], "tol is gone"),
        ([TOL, X], "x has moved"),
        ([X, ["tol", "KEYWORD_ONLY", "1e-06"]], "tol has moved"),
        ([X, ["tol", "POSITIONAL_OR_KEYWORD", "1e-08"]], "the default of tol"),
        ([X, TOL, ["space", "KEYWORD_ONLY", None]], "space is new"),
        (None, "no longer a function"),
    ],
)
def test_the_guard_finds_a_changed_call(current, words):
    assert words in " ".join(broken_calls([X, TOL], current))
    assert broken_calls([X, TOL], [X, TOL, ["space", "KEYWORD_ONLY", "None"]]) == []


def test_the_guard_sees_inherited_members_and_those_that_a_constructor_sets():
    assert {"power", "space", "distance", "box_prox"} <= set(members(vqep.PowerNorm))


@pytest.mark.parametrize("generator", [vqep.PowerNorm, vqep.Entropy, vqep.Burg])
def test_responder_gives_the_prox_step_within_bounds(generator):
    g, box = generator(vqep.Euclidean(3)), vqep.Box(0.5, 2)
    x, slope = np.ones(3), np.array([3.0, 0.2, -0.9])
    respond = g.responder(x, box.region(g.space))
    np.testing.assert_allclose(respond(slope), g.prox(box, x, slope), rtol=1e-12)


def test_a_subclass_that_defines_responder_is_asked():
    asked = []

    class Watched(vqep.Entropy):
        def responder(self, x, region):
            asked.append(region.bounded)
            return super().responder(x, region)

    y = Watched(vqep.Euclidean(2)).prox(vqep.Box(0.5, 2), [1, 1], [0.25, -3])
    np.testing.assert_allclose(y, [np.exp(-0.25), 2])
    assert asked and all(asked)


def assert_holds(loaded, saved, place):
    """Every entry of the saved data is in what was loaded from it, which may have further fields."""
    if isinstance(saved, dict):
        for key, entry in saved.items():
            assert_holds(loaded[key], entry, f"{place}.{key}")
    elif isinstance(saved, list):
        for i, (ours, theirs) in enumerate(zip(loaded, saved, strict=True)):
            assert_holds(ours, theirs, f"{place}[{i}]")
    else:
        assert loaded == saved, place


SAVED_RUNS = [
    path
    for release in RELEASES
    for name in ("result_*", "comparison")
    for path in (SAVED / release).glob(f"{name}.json")
]


@pytest.mark.parametrize("path", sorted(SAVED_RUNS), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_runs_open_whole(path, tmp_path):
    kind = vqep.Comparison if path.stem == "comparison" else vqep.Result
    loaded = kind.load(path)
    loaded.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    assert_holds(again["data"], recorded(path.parent.name, path.stem)["data"], "data")
    assert repr(loaded)


@pytest.mark.parametrize("release", RELEASES)
def test_problem_files_keep_their_meaning(release):
    for name, reading in recorded(release, "problem_files").items():
        problem, x = vqep.load(SAVED / release / f"{name}.toml"), np.array(reading["x"])
        np.testing.assert_allclose(problem.value(x, x + 1), reading["f(x, x + 1)"], atol=1e-12)
        assert vqep.certify(problem, x).holds, name
        assert not vqep.certify(problem, x + 3).holds, name


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("method", vqep.available_methods()[1:])
def test_first_iterates_are_those_of_the_releases(method, geometry):
    iterates = first_iterates(method, geometry)
    # Newton's method follows no printed recurrence, and takes fewer steps than in the first release.
    for release in RELEASES[-1:] if method == "newton" else RELEASES:
        if released := recorded(release, "iterates").get(f"{method} {geometry}"):
            np.testing.assert_allclose(iterates, released, atol=1e-8, err_msg=release)
    assert len(iterates) > 1


def outdated_pages():
    """The released pages whose code is no longer that of today's page, which `test_manual.py` runs."""
    today = code_blocks(ROOT)
    return [
        pytest.param(blocks, id=f"{release}-{page}")
        for release in RELEASES
        for page, blocks in recorded(release, "manual").items()
        if blocks and blocks != today.get(page)
    ]


@pytest.mark.parametrize("blocks", outdated_pages())
def test_the_code_of_a_released_manual_runs(blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {"__name__": "__main__"}
    for language, code in blocks:
        run_block(language, code, names)
    plt.close("all")
