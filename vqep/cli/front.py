"""Find the Pareto front, and write its points and a figure."""

import argparse
from pathlib import Path

import vqep
from vqep.cli.arguments import problem_from
from vqep.cli.output import FAILURE, SUCCESS, make_folder, new_figure, save_figure


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep front`."""
    parser.add_argument("problem", help="a problem file, or a name from the catalog")
    parser.add_argument("--points", type=int, default=100, metavar="N", help="100 by default")
    parser.add_argument("--gap", type=float, help="for convex objectives, go on to this guarantee")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="the folder; this one by default"
    )


def run(args: argparse.Namespace) -> int:
    """Print the summary. Returns 0 if there is a point, and 1 otherwise."""
    problem = problem_from(args.problem)
    folder = args.out
    make_folder(folder)  # Before the search, so that a bad path does not waste it.
    front = vqep.pareto_front(problem, args.points, args.gap, args.time_limit)
    print(front)
    if len(front) == 0:
        return FAILURE
    front.to_csv(folder / "front.csv")

    figure = new_figure()
    if problem.m < 3:
        front.plot("objective", ax=figure.add_subplot())
    elif problem.m == 3:
        front.plot("objective", ax=figure.add_subplot(projection="3d"))
    else:
        # More objectives than a figure has axes are drawn side by side.
        front.plot("parallel", ax=figure.add_subplot())
    save_figure(figure, folder, "front")
    print(f"The points are in {folder / 'front.csv'}, and the figure is beside it as front.png and front.pdf")
    return SUCCESS
