"""Pictures, drawn with matplotlib and no window. Read `canvas.py` first: every other module draws on it.

A function named `*_figure` returns a new figure, and one named `draw_*` draws on a figure that it is given.
"""
