"""Run the papers' tables again, and print the published and the measured counts."""

import argparse

from vqep.cli.output import SUCCESS

_LEGEND = """Counts are iterations. The residual is the certificate's, where the run ended, and the largest if
a row has several runs. "uncertified": the paper's rule ended the run at a residual above 1e-6."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `vqep reproduce`."""
    parser.add_argument(
        "paper", nargs="?", help="seml, adaptive, linesearch, quasiconvex or expansive; all by default"
    )


def run(args: argparse.Namespace) -> int:
    """Print each table as soon as it is complete."""
    # The experiments are loaded only here, so that the other commands start without them.
    from vqep.catalog.experiments import tables

    for table in tables(args.paper):
        print(table, end="\n\n", flush=True)
    print(_LEGEND)
    return SUCCESS
