"""Solve a problem, and print the point with its certificate."""

import argparse
import json
import warnings

import vqep
from vqep.cli.arguments import (
    add_concept,
    add_generator,
    add_stop,
    method_named,
    numbers_from,
    options_from,
    point_from,
    problem_from,
)
from vqep.cli.output import FAILURE, SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep solve`."""
    parser.add_argument("problem", help="a problem file, or a name from the catalog")
    parser.add_argument(
        "--method", default="auto", help="auto by default; a name from vqep list, or file.py:Class"
    )
    parser.add_argument("--x0", nargs="+", metavar="X", help="the start, such as -3,2 or t^2 or 1/k")
    parser.add_argument("--tol", type=float, default=1e-6, help="of the certificate; 1e-6 by default")
    parser.add_argument("--weights", nargs="+", metavar="C", help="the weights in C+, such as 1,3")
    parser.add_argument("--max-iter", type=int, default=10_000, metavar="N", help="10000 by default")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")
    add_stop(parser)
    parser.add_argument("--scope", default="local", help="global counts only a global verdict as solved")
    add_concept(parser)
    add_generator(parser)
    parser.add_argument("--option", action="append", metavar="NAME=VALUE", help="a parameter of the method")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def run(args: argparse.Namespace) -> int:
    """Print the result. Returns 0 if it is solved, and 1 otherwise."""
    settings = {
        "x0": point_from(args.x0, "--x0"),
        "method": method_named(args.method),
        "tol": args.tol,
        "weights": numbers_from(args.weights, "--weights"),
        "max_iter": args.max_iter,
        "time_limit": args.time_limit,
        "scope": args.scope,
        "concept": args.concept,
        "generator": args.generator,
        "stop": args.stop,
    }
    with warnings.catch_warnings(action="ignore"):  # The result's message repeats them.
        problem = problem_from(args.problem)
        # In one dictionary, an --option with the name of a flag overrides it, and is no duplicate keyword.
        keywords = {"problem": problem, **settings, **options_from(args.option)}
        result = vqep.solve(**keywords)
    if args.json:
        print(_as_json(result))
    else:
        print(result)
    if result.solved:
        return SUCCESS
    return FAILURE


def _as_json(result: vqep.Result) -> str:
    """The result as one line of JSON, without its history, which can be long."""
    data = result.to_dict()
    del data["history"]
    # The two figures that scripts most often want are repeated at the top level.
    data["residual"] = data["certificate"]["residual"]
    data["weights"] = data["certificate"]["weights"]
    return json.dumps(data)
