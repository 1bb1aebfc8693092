"""The progress bar of a study."""

import sys

from tqdm import tqdm

_DELAY = 1.0  # Seconds of work before a bar appears.


def progress_bar(unit: str, total: int | None = None) -> tqdm:
    """A bar on a terminal or in a notebook, and none in a pipe or a log. As text, it needs no widgets."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, unit=f" {unit}", disable=not watched, delay=_DELAY, leave=False)
