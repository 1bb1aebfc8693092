"""Saved results and comparisons: whole, strict, atomic, and readable by later releases."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np
import pytest

import vqep
from tests.support.paths import ROOT

SAMPLES = ROOT / "tests" / "saved"
PROBLEM = vqep.define(name="line", objectives=["x1^2", "(x1 - 1)^2"], x0=3)


def assert_same(a, b):
    a, b = (dict(side) if isinstance(side, Mapping) else side for side in (a, b))
    assert type(a) is type(b) or (isinstance(a, float) and isinstance(b, float))
    if is_dataclass(a):
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(a, b)


def strict(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def saved(tmp_path):
    vqep.solve(PROBLEM).save(tmp_path / "result.json")
    return tmp_path / "result.json"


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (PROBLEM, {"method": "seml", "keep_iterates": True}),
        (PROBLEM, {"method": "tseng", "max_iter": 1}),
        (vqep.define(operator="x", n=2, constraints=["x1 + x2 <= 0", "x1 + x2 >= 1"]), {}),
    ],
    ids=["solved", "with a witness", "with infinities"],
)
def test_a_result_loads_back_whole(tmp_path, problem, options):
    result, path = vqep.solve(problem, **options), tmp_path / "result.json"
    result.save(path)
    assert strict(path)["version"] == 1
    assert_same(vqep.Result.load(str(path)), result)


def test_a_comparison_loads_back_whole(tmp_path):
    grid, path = {"p": [2, 2.5, np.inf], "weights": [[1, 2]], "keep_iterates": [True]}, tmp_path / "all.json"
    comparison = vqep.compare({"inf": PROBLEM, "λ\n": PROBLEM}, "tseng", [3, np.nan], grid=grid, max_iter=2)
    comparison.save(path)
    loaded = vqep.Comparison.load(path)
    assert strict(path)["format"] == "vqep.Comparison"
    assert_same(loaded, comparison)
    assert loaded.rows == comparison.rows and loaded.to_latex() == comparison.to_latex()


def test_files_of_version_1_still_open():
    result = vqep.Result.load(SAMPLES / "result_v1.json")
    assert result.solved and vqep.certify(PROBLEM, result.x).holds
    assert result.history.iterates.shape == (result.iterations + 1, 1) and np.isnan(result.history.step[0])
    comparison = vqep.Comparison.load(SAMPLES / "comparison_v1.json")
    assert [row["status"] for row in comparison.rows] == ["solved", "error", "iteration limit", "error"]
    assert comparison.parameters == ["p"] and "0/1" in comparison.to_markdown()


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(vqep.InputError, match="No space left"):
        vqep.solve(PROBLEM, -5).save(saved)
    assert saved.read_bytes() == before and [*saved.parent.iterdir()] == [saved]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.update(version=2), "newer format version 2.*Upgrade"),
        (lambda file: file.update(version="1"), "damaged"),
        (lambda file: file.update(format="vqep.Comparison"), "Comparison.load"),
        (lambda file: file.pop("format"), "not a saved vqep.Result"),
        (lambda file: file.pop("data"), "damaged"),
        (lambda file: file["data"].pop("x"), "data.x is missing"),
        (lambda file: file["data"].update(x=[[1], [2]]), "data.x cannot be"),
        (lambda file: file["data"].update(status="fine"), "data.status cannot be"),
        (lambda file: file["data"].update(attempts="seml"), "data.attempts cannot be"),
        (lambda file: file["data"]["certificate"].update(holds="no"), "certificate.holds cannot be"),
        (lambda file: file["data"]["history"].update(step=["a"]), "history.step cannot be"),
    ],
)
def test_damaged_and_newer_files_are_named(saved, change, words):
    document = strict(saved)
    change(document)
    saved.write_text(json.dumps(document))
    with pytest.raises(vqep.InputError, match=words):
        vqep.Result.load(saved)


def test_files_that_are_not_json_and_bad_paths(saved):
    for content in (saved.read_bytes()[:100], b"", b"\x80\x04\x95", b"[" * 100_000):
        saved.write_bytes(content)
        with pytest.raises(vqep.InputError, match="not JSON"):
            vqep.Result.load(saved)
    for path in (saved.parent, saved.parent / "absent" / "file.json", 3):
        for action in (vqep.Result.load, vqep.solve(PROBLEM).save):
            with pytest.raises(vqep.InputError, match="file|path|folder"):
                action(path)
