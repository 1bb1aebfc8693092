"""The name of each problem in the catalog.

To add a problem, write a function that returns its `Entry`, and list it here. The function's parameters are
the arguments that `catalog.get` accepts. `vqep list` prints its whole docstring as one line of a table, so
the docstring is one line long, and the mathematics stands in comments.
"""

from collections.abc import Callable

from vqep.catalog import adaptive, expansive, fronts, infinite, linesearch, quasiconvex, seml
from vqep.catalog.entry import Entry

ENTRIES: dict[str, Callable[..., Entry]] = {
    "seml-4.1": seml.sequences,
    "seml-4.2": seml.functions,
    "seml-4.3": seml.game,
    "seml-4.4": seml.quadratic,
    "seml-4.5": seml.polynomial,
    "adaptive-1": adaptive.doubling,
    "adaptive-2": adaptive.moving_segment,
    "adaptive-3": adaptive.harker,
    "adaptive-4": adaptive.one_sided_harker,
    "adaptive-5": adaptive.quadratic,
    "adaptive-6": adaptive.cournot,
    "linesearch-1": linesearch.market,
    "linesearch-1-nonsmooth": linesearch.kinked_market,
    "linesearch-2": linesearch.quasimonotone,
    "quasiconvex-4.2": quasiconvex.discontinuous,
    "quasiconvex-4.3": quasiconvex.fractional,
    "expansive-4.1": expansive.quadratic,
    "expansive-4.1-plus-one": expansive.printed_quadratic,
    "expansive-4.2": expansive.harker,
    "zdt1": fronts.zdt1,
    "zdt2": fronts.zdt2,
    "zdt3": fronts.zdt3,
    "fonseca": fronts.fonseca,
    "kursawe": fronts.kursawe,
    "dtlz2": fronts.dtlz2,
    "ball-front": fronts.ball,
    "linear-front": fronts.linear,
    "positive-part": infinite.positive_part,
    "volterra": infinite.volterra,
    "hammerstein": infinite.hammerstein,
    "moment": infinite.moment,
    "sequence-ball": infinite.sequence,
    "sun": infinite.sun,
    "oligopoly": infinite.oligopoly,
    "bang-bang": infinite.bang_bang,
    # Other names for three of the problems above. `catalog.names` says that these come last.
    "harker": adaptive.harker,
    "cournot": adaptive.cournot,
    "electricity-market": linesearch.market,
}
