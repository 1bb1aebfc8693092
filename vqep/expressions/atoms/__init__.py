"""The operations that a formula is made of, each with all that is known about it."""
