"""Bregman generators, with their distances and projections."""
