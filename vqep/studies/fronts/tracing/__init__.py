"""Covering a front that need not be convex or connected."""
