"""Sizes past which a formula or a problem file is refused, so that no input exhausts time or memory.

They are round numbers, meant to lie well above what a problem typed from a paper needs. A larger problem
can be built from Python objects.
"""

# The text: the bytes of a file, and the characters of one formula and of one number.
FILE_BYTES = 1_000_000
FORMULA_LENGTH = 100_000
NUMBER_LENGTH = 400  # Enough to write out the largest float, which has 309 digits.
# The parser recurses for each level of brackets, and some analyses for each level of the graph, so both
# must stay well within Python's limit on recursion.
NESTING = 50
DEPTH = 150
# The size of a constant exponent, also that of 1e-5, since exact arithmetic multiplies powers out.
EXPONENT = 1000
# The entries of a vector, and so the number of variables.
DIMENSION = 1_000_000
# The items of a list, each of which is a formula of its own.
LIST = 10_000
# Of two indices in a nested sum, or of the nodes t and s under an integral, where the term does not separate.
PAIRS = 5_000_000
# The cost of all formulas of one problem: one for each operation, and more for those on long arrays.
OPERATIONS = 100_000
# The numerator or denominator of an exact number.
EXACT_BITS = 20_000
# The components of f.
COMPONENTS = 1000
# The stored entries of one matrix, which as floats take 200 MB.
MATRIX_ENTRIES = 25_000_000
# The facets that a cone given by its generators may have.
CONE_FACETS = 5000
