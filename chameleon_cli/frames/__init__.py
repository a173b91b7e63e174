"""Frames: a single-qubit Clifford gate for each data qubit, and the file that holds one.

Read `cliffords` first for the six gates, and then `contents` for the fields of a frame. `frame` is the public
class, `writer` and `reader` handle its file, and `summary` describes it in words. `fixed_patterns` has the
frames that need no search. The search itself is in the `compiler` package.
"""
