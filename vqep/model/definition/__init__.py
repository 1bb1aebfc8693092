"""Problems stated as formulas, in Python or in a file."""
