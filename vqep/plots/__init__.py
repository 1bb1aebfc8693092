"""Figures for a paper. Each function takes `ax=`, returns the axes, and reads well in greyscale."""

from vqep.plots.curves import convergence, performance_profile, trend
from vqep.plots.points_and_shapes import bregman_balls, function, path

__all__ = ["bregman_balls", "convergence", "function", "path", "performance_profile", "trend"]
