"""One recursive descent over plain text and LaTeX, which gives a graph and its LaTeX."""
