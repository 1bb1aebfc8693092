"""A checked proof as text, as LaTeX and as a script."""
