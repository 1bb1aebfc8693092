"""Hilbert and Banach spaces: their norms, pairings and duality maps."""
