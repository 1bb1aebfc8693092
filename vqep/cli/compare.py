"""Compare methods, and write the table and the figure."""

import argparse
import re
from os.path import isfile
from pathlib import Path

import vqep
from vqep.cli.arguments import (
    Value,
    add_concept,
    add_generator,
    add_stop,
    method_named,
    options_from,
    point_from,
    problem_from,
    value_from,
)
from vqep.cli.output import FAILURE, INTERRUPTED, SUCCESS, make_folder, new_figure, save_figure

# The flags that stand for keywords of `solve`, and so apply to every run.
_SOLVE_KEYWORDS = ("tol", "max_iter", "time_limit", "concept", "generator", "stop")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep compare`."""
    parser.add_argument("problems", nargs="+", metavar="problem", help="a file, or a name from the catalog")
    parser.add_argument(
        "--methods", nargs="+", required=True, metavar="NAME", help="from vqep list, or file.py:Class"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for the tables and figures")
    parser.add_argument("--x0", nargs="+", action="append", metavar="X", help="a start; may be repeated")
    parser.add_argument("--grid", action="append", metavar="NAME=VALUES", help="such as p=1.5,2,3")
    parser.add_argument("--option", action="append", metavar="NAME=VALUE", help="a parameter of all runs")
    # With SUPPRESS, a flag that is not given is not passed on at all, so that --grid may vary it instead.
    parser.add_argument("--tol", type=float, default=argparse.SUPPRESS, help="1e-6 by default")
    parser.add_argument(
        "--max-iter", type=int, default=argparse.SUPPRESS, metavar="N", help="10000 by default"
    )
    parser.add_argument(
        "--time-limit", type=float, default=argparse.SUPPRESS, metavar="SECONDS", help="a run"
    )
    add_concept(parser, argparse.SUPPRESS)
    add_generator(parser, argparse.SUPPRESS)
    add_stop(parser, argparse.SUPPRESS)
    parser.add_argument("--jobs", type=int, metavar="N", help="the number of processes; -1 for all")


def run(args: argparse.Namespace) -> int:
    """Print the summary. Returns 0 if some run is solved, 1 if none is, and 130 after Ctrl-C."""
    problems = [problem_from(text) for text in args.problems]
    grid = _grid_from(args.grid)
    if args.out is not None:
        make_folder(args.out)  # Before the runs, so that a bad path does not waste them.
    methods = []
    for word in args.methods:
        for name in _method_names(word):
            methods.append(method_named(name))
    starts = None
    if args.x0 is not None:
        starts = [point_from(words, "--x0") for words in args.x0]
    flags = {name: value for name, value in vars(args).items() if name in _SOLVE_KEYWORDS}
    # In one dictionary, an --option with the name of a flag overrides it, and is no duplicate keyword.
    keywords = {"grid": grid, "n_jobs": args.jobs, **flags, **options_from(args.option)}

    comparison = vqep.compare(problems, methods, starts, **keywords)
    print(comparison)
    if args.out is not None:
        _write_files(comparison, args.out)
        print(f"The tables and figures are in {args.out}")
    if comparison.interrupted:
        return INTERRUPTED
    if any(row["solved"] for row in comparison.rows):
        return SUCCESS
    return FAILURE


def _grid_from(settings: list[str] | None) -> dict[str, Value | list[Value]]:
    """Read words such as p=1.5,2,3 or generator=entropy,burg into the values of each name."""
    grid: dict[str, Value | list[Value]] = {}
    for name, values in options_from(settings).items():
        if isinstance(values, str):
            # Only a list of numbers has been split already. Any other is still one text.
            grid[name] = [value_from(word, name) for word in values.split(",")]
        else:
            grid[name] = values
    return grid


def _method_names(word: str) -> list[str]:
    """The names in one word of --methods, which may hold several between commas or spaces."""
    file, _, _ = word.rpartition(":")
    if isfile(file):
        return [word]  # It is file.py:Class, and any comma or space belongs to the path.
    return re.findall(r"[^\s,]+", word)


def _write_files(comparison: vqep.Comparison, folder: Path) -> None:
    """Write the comparison itself, its tables and its two figures into the folder."""
    comparison.save(folder / "comparison.json")
    comparison.to_latex(folder / "summary.tex")
    comparison.to_markdown(folder / "summary.md")
    comparison.to_csv(folder / "summary.csv")
    comparison.to_csv(folder / "runs.csv", runs=True)
    comparison.table().to_latex(folder / "table.tex")
    for name, draw in (("convergence", vqep.plots.convergence), ("profile", vqep.plots.performance_profile)):
        figure = new_figure()
        draw(comparison, ax=figure.add_subplot())
        save_figure(figure, folder, name)
