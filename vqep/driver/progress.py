"""Progress on a terminal or in a notebook, and none in a pipe or a log. As text, it needs no widgets."""

from __future__ import annotations

import sys
import threading
from functools import cache
from math import inf
from multiprocessing import parent_process
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# The seconds of work before anything appears, so that quick calls print nothing.
_DELAY = 1.0
# The seconds between two texts: often enough to look alive, and too seldom to slow the run.
_REFRESH_INTERVAL = 0.2


def _is_watched() -> bool:
    """Whether a person is likely to see what this process writes to standard error."""
    in_notebook = "ipykernel" in sys.modules
    on_screen = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    # The workers of a parallel study stay silent, or their lines would overwrite each other.
    return on_screen and parent_process() is None


@cache
def _bar_class() -> type[tqdm]:
    """A kind of tqdm bar that leaves nothing behind in the caller's process."""
    from tqdm import tqdm

    class Bar(tqdm):
        # tqdm would start a thread that watches its bars, and that outlives them.
        monitor_interval = 0
        # It would also make a lock between processes, which fixes the start method of multiprocessing.
        _lock = threading.RLock()

    return Bar


def progress_bar(unit: str, total: int | None = None) -> tqdm:
    """The bar of a study, which counts in this unit, such as "runs", up to the total if that is known."""
    bar = _bar_class()
    # With miniters=1 each update looks at the clock, so the bar keeps up when the work slows down.
    return bar(total=total, unit=f" {unit}", disable=not _is_watched(), delay=_DELAY, leave=False, miniters=1)


class Progress:
    """The line of text that one long solve shows. A short one pays nothing for it.

    Attributes:
        due: the elapsed seconds at which the next text is wanted.
    """

    def __init__(self) -> None:
        self._line: tqdm | None = None
        self.due = _DELAY

    def show(self, elapsed: float, text: str) -> None:
        """Replace the line by this text and the elapsed seconds."""
        if not _is_watched():
            self.due = inf  # The loop then never asks again.
            return
        self.due = elapsed + _REFRESH_INTERVAL
        if self._line is None:
            self._line = _bar_class()(bar_format="{desc}", leave=False)
        self._line.set_description_str(f"{text}, {elapsed:.0f} s")

    def close(self) -> None:
        """Remove the line."""
        if self._line is not None:
            self._line.close()
