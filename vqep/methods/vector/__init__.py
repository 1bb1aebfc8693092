"""Methods for vector problems, which need no weights."""
