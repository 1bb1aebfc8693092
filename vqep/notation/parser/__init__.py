r"""One recursive descent over plain text and LaTeX, which gives a graph and its LaTeX.

A text is read in two stages, and is never run as code.

1. It is cut into tokens: plain text by `tokens.py` and `words.py`, and LaTeX by `latex/`. Both give the
   same tokens, so that \frac{a}{b} reaches the grammar as {{a}/{b}}. `brackets.py` pairs the brackets, and
   `cursor.py` keeps the place among the tokens.
2. The rules of the grammar read the tokens. Each returns a `Term` (`terms.py`): a node of the expression
   graph, with LaTeX that shows how the text was understood. There is no syntax tree in between, because
   the reading depends on what the names mean: A x is a matrix product only if A is a matrix.

This is the outline of the grammar. Each file states its own productions in full. Quoted text stands for
itself, [ ] is optional, { } may be repeated or left out, and | separates alternatives.

    formula    = [head "="] (sum | sum ranges)                              parser.py, heads.py
    relations  = chain {"," chain} [ranges]                                 parser.py
    chain      = sum relation sum {relation sum}                            relations.py
    ranges     = such as "for i in 1..n" or "1 <= i < j <= n"               ranges.py
    sum        = product {("+" | "-") product}                              grammar.py
    product    = signed {["*" | "·" | "/" | "@"] signed}                    grammar.py
    signed     = {"+" | "-"} ("√" signed | postfix) ["^" signed]            grammar.py
    postfix    = operand {"'" | "⁺" | index | arguments}                    postfix.py, indices.py
    operand    = number | name | "|" item "|" | norm | pairing              operands.py
               | call                                                       calls.py
               | list | sequence                                            lists.py, binders.py
               | reduction | integral | cases                               reductions.py, integrals.py, ...
    item       = sum [ranges]                                               operands.py

The central rules call each other in a ring, so they are methods of one object. Its class is built up file
by file: Cursor, Grammar, Postfix, Operands, Calls, Parser. The other rules are functions that take it.

Text with two plausible readings is refused, never guessed at; `misreads.py` has most of those checks.

A formula may be nested `limits.NESTING` deep, and Python allows about 1,000 frames. So a path from one `sum`
to the next should stay within about 15 calls. Nested products and maxima have the longest ones.
"""
