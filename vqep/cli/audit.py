"""Test the hypotheses of the convergence theorems, and list the methods that they cover."""

import argparse

import vqep
from vqep.cli.arguments import problem_from
from vqep.cli.output import FAILURE, SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep audit`."""
    parser.add_argument("problem", help="a problem file, or a name from the catalog")
    parser.add_argument("--samples", type=int, default=1000, metavar="N", help="1000 by default")
    parser.add_argument("--seed", type=int, default=0, help="of the samples; 0 by default")
    parser.add_argument("--time-limit", type=float, default=30.0, metavar="SECONDS", help="30 by default")


def run(args: argparse.Namespace) -> int:
    """Print the audit. Returns 0, or 1 if it was cut short."""
    problem = problem_from(args.problem)
    report = vqep.audit(problem, samples=args.samples, seed=args.seed, time_limit=args.time_limit)
    print(report)
    # A hypothesis that fails is a finding, not a failure. Only an unfinished audit has a note.
    if report.note:
        return FAILURE
    return SUCCESS
