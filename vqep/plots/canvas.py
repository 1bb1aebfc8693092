"""What all figures share: their axes, line styles and legends."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spaces.numerics.errors import InputError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

FIGURE_SIZE = (5.6, 4.0)
"""The width and the height of a new figure in inches, which fit the text of a page."""

# The three lengths have no common factor, so that any two lines differ in more than colour.
_COLOURS = ["#000000", "#0060a8", "#c84b00", "#00785a", "#9a3f7c", "#8c6d00", "#3a9ad0", "#c01830", "#707070"]
_DASHES = ["-", "--", "-.", ":"]
_MARKERS = "os^DvPX"
# A legend with more entries would hide the curves, and so stands beside the axes.
_MOST_ENTRIES_INSIDE = 6


def axes(ax: Axes | None, dimension: int = 2) -> Axes:
    """The caller's axes, checked to have this dimension, 2 or 3; or those of a new figure."""
    needs_3d = dimension == 3
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained")
        if needs_3d:
            return figure.add_subplot(projection="3d")
        return figure.add_subplot()
    if not hasattr(ax, "plot") or is_3d(ax) != needs_3d:
        remedy = 'add_subplot(projection="3d")' if needs_3d else "add_subplot()"
        raise InputError(f"ax must be axes in {dimension} dimensions, as from figure.{remedy}, not {ax!r}.")
    return ax


def is_3d(ax: object) -> bool:
    """Whether these are axes in three dimensions. The argument need not be axes at all."""
    return getattr(ax, "name", None) == "3d"


def style(ax: Axes, method: str | None = None) -> dict[str, Any]:
    """The keywords of `plot` for the next line on these axes. All lines of one method have one colour.

    It counts the lines that the axes hold already, so that several calls can share one figure.
    """
    lines, _ = ax.get_legend_handles_labels()
    return {
        "color": _colour(lines, method),
        "linestyle": _DASHES[len(lines) % len(_DASHES)],
        "marker": _MARKERS[len(lines) % len(_MARKERS)],
        "gid": method,  # A line carries its method as its group id, where `_colour` finds it again.
        "linewidth": 1.3,
        "markersize": 5,
        "markerfacecolor": "white",
    }


def _colour(lines: list[Artist], method: str | None) -> str:
    """The colour of the method, if one of these lines is its own; otherwise the next unused colour."""
    # Colours go to their owners in the order of appearance. A line without a method owns one by itself.
    owners: list[str | Artist] = []
    for line in lines:
        owner = line.get_gid() or line
        if owner not in owners:
            owners.append(owner)
    position = len(owners)
    if method is not None and method in owners:
        position = owners.index(method)
    return _COLOURS[position % len(_COLOURS)]


def literal(text: object) -> str:
    """A user's text, such that matplotlib neither typesets it nor leaves it out of the legend."""
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    escaped = printable.replace("$", r"\$")  # Text between dollar signs would be read as a formula.
    if escaped.startswith("_"):
        return " " + escaped  # A label that starts with an underscore would be hidden.
    return escaped


def finish(ax: Axes, horizontal: str, vertical: str) -> Axes:
    """Name the two axes, add a legend if a line has a label, and return `ax`."""
    ax.set(xlabel=horizontal, ylabel=vertical)
    lines, _ = ax.get_legend_handles_labels()
    # The handles are long enough to show a line's dashes on both sides of its marker.
    if len(lines) > _MOST_ENTRIES_INSIDE:
        ax.legend(fontsize="small", handlelength=3, loc="upper left", bbox_to_anchor=(1, 1))
    elif lines:
        ax.legend(fontsize="small", handlelength=3)
    return ax
