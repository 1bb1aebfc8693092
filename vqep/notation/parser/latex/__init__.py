r"""LaTeX as the tokens of the plain language, so that one grammar reads both.

Layout is dropped, and fractions, roots and matrices become brackets and signs: \frac{a}{b} gives the tokens
of {{a}/{b}}. `scanner.py` reads characters, groups and scripts; `reader.py` gives each command of
`commands.py` its meaning; and `layout.py` then settles what line breaks and the letter d stand for.
"""
