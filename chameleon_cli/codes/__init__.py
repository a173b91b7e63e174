"""CSS codes: the data model, the built-in families, and the readers of code files.

Read `css.py` first, which defines `CssCode`. `loader.py` turns the CODE argument of a command into one. It
finds built-in codes with `families.py`, and reads files with `document.py`, `matrices.py` and
`pauli_strings.py`. `schedule.py` holds the order of a round's gates, and `gf2.py` the linear algebra.
"""
