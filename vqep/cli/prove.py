"""Prove or refute, in exact arithmetic, that a point is a solution."""

import argparse
from collections.abc import Callable
from pathlib import Path

import vqep
from vqep.cli.arguments import add_concept, problem_from
from vqep.cli.output import FAILURE, SUCCESS


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep prove`."""
    parser.add_argument("problem", help="a problem file, or a name from the catalog")
    point = parser.add_argument("point", nargs="+", help="such as -140/193,1; if left out, solve first")
    # With nargs="*", argparse would not take a point that follows an option.
    point.required = False
    parser.add_argument("--solve", action="store_true", help="solve from the point, and prove what is found")
    parser.add_argument(
        "--assuming", action="extend", nargs="+", metavar="CONDITION", help='frees a parameter, as in "a > 0"'
    )
    add_concept(parser)
    parser.add_argument("--time-limit", type=float, default=30.0, metavar="SECONDS", help="30 by default")
    parser.add_argument("--latex", type=Path, metavar="FILE", help="write the argument as LaTeX")
    parser.add_argument("--script", type=Path, metavar="FILE", help="write a program that checks it again")


def run(args: argparse.Namespace) -> int:
    """Print the proof. Returns 0 if the verdict is "proved" or "enclosed", and 1 otherwise."""
    from vqep.verification.proofs.reading import split_point  # This loads sympy, which is slow.

    problem = problem_from(args.problem)
    typed_point = _typed_point(args.point, problem)
    point: str | list[str] | vqep.Result | None = typed_point
    seconds = args.time_limit
    if args.solve or typed_point is None:
        point = _solve_first(problem, typed_point, args.concept, seconds)
        # The proof gets the time that is left, and at least its half even if the solver overran.
        seconds = max(seconds - point.time, seconds / 2)

    conditions = []
    if args.assuming is not None:
        for text in args.assuming:
            conditions.extend(split_point(text))  # One word may hold several, as in "a > 0, b > 0".
    proof = vqep.prove(problem, point, conditions, concept=args.concept, time_limit=seconds)
    print(proof)
    # Without a verdict there is no argument to write down.
    if proof.verdict != "unknown":
        _export(proof.to_latex, args.latex)
        _export(proof.to_script, args.script)
    if proof:
        return SUCCESS
    return FAILURE


def _typed_point(words: list[str] | None, problem: vqep.Problem) -> str | list[str] | None:
    """The point as `prove` reads it: a list of its entries, or one text. None if none was typed."""
    if not words:
        return None
    # The shell splits at spaces, also within "1/2, 1" or "1 + t". Such words are put together again.
    has_word_for_each_entry = len(words) == problem.n
    has_comma = any("," in word for word in words)
    if has_word_for_each_entry and not has_comma:
        return words
    return " ".join(words)


def _solve_first(
    problem: vqep.Problem, typed_point: str | list[str] | None, concept: str, seconds: float
) -> vqep.Result:
    """Solve numerically, from the typed point if there is one, in half of the command's time."""
    from vqep.verification.proofs.reading import read_point

    start = None
    if typed_point is not None:
        start = [float(entry) for entry in read_point(typed_point, problem, {})]
    # A negative limit is passed on whole, so that the error quotes the number that was typed.
    time_limit = seconds
    if seconds > 0:
        time_limit = seconds / 2
    result = vqep.solve(problem, start, concept=concept, time_limit=time_limit)
    if result.status == vqep.Status.INTERRUPTED:
        raise KeyboardInterrupt  # `solve` turns Ctrl-C into a status, but it must end the whole command.
    if not result.solved:
        print(result.message)
    return result


def _export(render: Callable[[], str], path: Path | None) -> None:
    """Write the text that `render` returns to the file, if one was asked for."""
    if path is None:
        return
    try:
        path.write_text(render(), encoding="utf-8")
    except OSError as error:
        raise vqep.InputError(f"{path} cannot be written: {error.strerror}.") from None
