"""Studies of many runs: the solution set of a problem, and comparisons of methods."""

from vqep.studies.comparisons.comparison import Comparison
from vqep.studies.comparisons.running import compare
from vqep.studies.solutions import SolutionSet, solution_set

__all__ = ["Comparison", "SolutionSet", "compare", "solution_set"]
