"""Bifunctions f(x, y): from operators, matrices, callables and formulas."""
