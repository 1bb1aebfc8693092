"""A checked proof as text, as LaTeX and as a script. Nothing here bears on the verdict.

`narration.py` puts a proof into sentences, with the help of a file for each part of it. `rendering.py` sets
those sentences as text, LaTeX or HTML, and `script.py` writes the proof as a program.
"""
