"""Record what a release promises, in `tests/saved/COMMIT`. In a checkout of that commit, run

    python -m tests.promises.record COMMIT

Then add the commit to `RELEASES` in `test_releases.py`. A folder that exists is never written again.
"""

import json
import sys
import textwrap
from pathlib import Path

import vqep
from tests.promises.interface import interface
from tests.promises.samples import GEOMETRIES, PROBLEM_FILES, code_blocks, first_iterates, saved_objects


def write_table(path, table):
    """JSON with one entry a line, which reads well in a diff."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(folder):
    folder.mkdir()
    write_table(folder / "interface.json", interface())
    write_table(folder / "manual.json", code_blocks(Path(vqep.__file__).parents[1]))

    methods = [name for name in vqep.available_methods() if name != "auto"]
    iterates = {f"{name} {kind}": first_iterates(name, kind) for name in methods for kind in GEOMETRIES}
    write_table(folder / "iterates.json", iterates)

    for name, saved in saved_objects().items():
        saved.save(folder / f"{name}.json")

    readings = {}
    for name, text in PROBLEM_FILES.items():
        path = folder / f"{name}.toml"
        path.write_text(textwrap.dedent(text).lstrip(), encoding="utf-8")
        problem = vqep.load(path)
        solution = vqep.solve(problem, tol=1e-9).x
        readings[name] = {
            "x": solution.tolist(),
            "f(x, x + 1)": problem.value(solution, solution + 1).tolist(),
        }
    write_table(folder / "problem_files.json", readings)


if __name__ == "__main__":
    record(Path(__file__).parents[1] / "saved" / sys.argv[1])
