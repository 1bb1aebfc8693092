"""What all figures share: their axes, line styles and legends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from spaces.numerics.errors import InputError
from vqep.driver.result import Result
from vqep.studies.comparisons.comparison import Comparison
from vqep.studies.comparisons.inputs import distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The three lengths have no common factor, so that any two lines differ in more than colour.
_COLOURS = ["#000000", "#0060a8", "#c84b00", "#00785a", "#9a3f7c", "#8c6d00", "#3a9ad0", "#c01830", "#707070"]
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


def style(ax: Axes, method: str | None = None) -> dict[str, Any]:
    """The look of the next line on these axes. All lines of one method have one colour."""
    lines = ax.get_legend_handles_labels()[0]
    k, owners = len(lines), list(dict.fromkeys([*(line.get_gid() or line for line in lines), method or ax]))
    colour = _COLOURS[owners.index(method or ax) % len(_COLOURS)]
    look = {"color": colour, "linestyle": _DASHES[k % 4], "marker": _MARKERS[k % 7], "gid": method}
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


def marked(label: str, restarts: int | None) -> str:
    """A legend's entry, which must not credit a printed method with a run that restarted."""
    return f"{label} (restarted)" if restarts else label


class Drawn(NamedTuple):
    """A run with its entry in the legend, and the method whose colour it takes."""

    label: str
    method: str
    result: Result


def labelled(given: Any) -> list[Drawn]:
    """The runs in one result, a list, a dictionary or a comparison."""
    if isinstance(given, Comparison):
        labels = labels_of(given.rows, ["problem", "method", *given.parameters, "start"])
        results, methods = given.results, [row["method"] for row in given.rows]
    else:
        listed = [*given.values()] if isinstance(given, Mapping) else given
        results = list(listed) if isinstance(listed, list | tuple) else [listed]
        for result in results:
            if not isinstance(result, Result):
                raise InputError(
                    f"A Result, a list or dictionary of them, or a Comparison is needed, not {result!r}."
                )
        methods = [result.method for result in results if result]
        labels = [*map(str, given)] if isinstance(given, Mapping) else methods
    runs = zip(distinct(labels), methods, results)
    return [Drawn(marked(label, run.restarts), method, run) for label, method, run in runs if run is not None]
