"""Sizes past which a formula or a problem file is refused, so that no input exhausts time or memory."""

FILE_BYTES = 1_000_000
FORMULA_LENGTH = 100_000
NUMBER_LENGTH = 400
NESTING = 50
DEPTH = 150
EXPONENT = 1000
DIMENSION = 1_000_000
LIST = 10_000
# Of two indices in a nested sum, or of the nodes t and s under an integral, where the term does not separate.
PAIRS = 5_000_000
# The cost of all formulas of one problem: one for each operation, and more for those on long arrays.
OPERATIONS = 100_000
EXACT_BITS = 20_000
COMPONENTS = 1000
MATRIX_ENTRIES = 25_000_000
CONE_FACETS = 5000
