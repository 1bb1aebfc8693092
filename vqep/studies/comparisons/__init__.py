"""Comparisons of methods, and their tables."""
