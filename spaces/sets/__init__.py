"""Convex sets and convex functions, and the one form, `Region`, to which every set reduces."""
