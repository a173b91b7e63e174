"""CSS codes: the data model, the built-in families, and the readers of code files.

Read `css.py` first, which defines `CssCode`. `loader.py` turns the CODE argument of a command into a
`CssCode`.
"""
