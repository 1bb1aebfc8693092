"""Plain numerical tools, which know nothing of spaces or sets."""
