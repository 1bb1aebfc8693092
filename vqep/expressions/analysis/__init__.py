"""What can be read from a formula's graph: derivatives, bounds, convexity and kinks."""
