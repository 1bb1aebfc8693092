"""What commands hand back: their exit codes, and the figures in the folder of --out."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import vqep
from vqep.plots.canvas import FIGURE_SIZE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUCCESS = 0
FAILURE = 1  # The command ran, but did not solve, prove or finish what it was asked to.
BAD_INPUT = 2  # argparse exits with the same code for a bad flag.
INTERRUPTED = 130  # A shell reports Ctrl-C as 128 plus the number of its signal, which is 2.

# The PNG is for a quick look on a screen. The PDF, which is for print, keeps its lines as vectors.
_DOTS_PER_INCH = 150


def make_folder(path: Path) -> None:
    """Make the folder of --out, unless it exists."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise vqep.InputError(f"--out {path} cannot be a folder: {error.strerror}.") from None


def new_figure() -> Figure:
    """An empty figure. It is made without pyplot, so it needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=FIGURE_SIZE)


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write the figure into the folder of --out, as PNG and PDF."""
    for file in (folder / f"{name}.png", folder / f"{name}.pdf"):
        try:
            # A tight box takes in a legend that stands beside the axes.
            figure.savefig(file, dpi=_DOTS_PER_INCH, bbox_inches="tight")
        except OSError as error:
            raise vqep.InputError(f"{file} cannot be written: {error.strerror}. Check --out.") from None
