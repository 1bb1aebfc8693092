"""What all figures share: their axes, line styles and legends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spaces.errors import InputError
from vqep.driver.result import Result
from vqep.studies.comparisons.comparison import Comparison
from vqep.studies.comparisons.inputs import distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The three lengths have no common factor, so that any two lines differ in more than colour.
_COLOURS = ["#000000", "#0060a8", "#c84b00", "#00785a", "#9a3f7c"]
_DASHES = ["-", "--", "-.", ":"]
_MARKERS = "os^DvPX"


def axes(ax: Axes | None, dimension: int = 2) -> Any:
    """The given axes, checked, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(5.6, 4.0), layout="constrained")
        return figure.add_subplot(projection="3d" if dimension == 3 else None)
    if not hasattr(ax, "plot") or (getattr(ax, "name", None) == "3d") != (dimension == 3):
        hint = 'add_subplot(projection="3d")' if dimension == 3 else "add_subplot()"
        raise InputError(f"ax must be axes in {dimension} dimensions, as from figure.{hint}, not {ax!r}.")
    return ax


def style(ax: Axes) -> dict[str, Any]:
    """The look of the next line on these axes."""
    k = len(ax.get_legend_handles_labels()[0])
    look = {"color": _COLOURS[k % 5], "linestyle": _DASHES[k % 4], "marker": _MARKERS[k % 7]}
    return look | {"linewidth": 1.3, "markersize": 5, "markerfacecolor": "white"}


def literal(text: object) -> str:
    """A user's text, such that matplotlib neither typesets it nor leaves it out of the legend."""
    line = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return " " + line if line.startswith("_") else line


def finish(ax: Axes, horizontal: str, vertical: str, **legend: Any) -> Axes:
    """Name the axes, and add a legend if a line has a label."""
    ax.set(xlabel=horizontal, ylabel=vertical)
    if count := len(ax.get_legend_handles_labels()[0]):
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if count > 6 else {}
        ax.legend(fontsize="small", handlelength=3, **beside | legend)
    return ax


def labels_of(records: list[dict[str, Any]], columns: list[str]) -> list[str]:
    """For each record, the values of those columns that vary, or else its method."""
    varying = [name for name in columns if len({record[name] for record in records}) > 1] or ["method"]

    def part(name: str, value: Any) -> str:
        return value if isinstance(value, str) else f"{name} = {value}"

    return [", ".join(part(name, r[name]) for name in varying if r[name] is not None) for r in records]


def labelled(given: Any) -> dict[str, Result]:
    """Results by label, from one, a list, a dictionary or a comparison."""
    if isinstance(given, Comparison):
        labels = labels_of(given.rows, ["problem", "method", *given.parameters, "start"])
        return {label: run for label, run in zip(distinct(labels), given.results) if run is not None}
    results = [*given.values()] if isinstance(given, Mapping) else given
    results = results if isinstance(results, list | tuple) else [results]
    for result in results:
        if not isinstance(result, Result):
            raise InputError(
                f"A Result, a list or dictionary of them, or a Comparison is needed, not {result!r}."
            )
    labels = [*map(str, given)] if isinstance(given, Mapping) else [result.method for result in results]
    return dict(zip(distinct(labels), results))
