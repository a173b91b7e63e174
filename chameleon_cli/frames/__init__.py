"""Frames: a single-qubit Clifford gate for each data qubit, and the file that holds one.

Read `cliffords.py` first for the six gates, and then `contents.py` for the fields of a frame. The records in
those fields are in `options.py`, `sections.py` and `adaptation.py`. `frame.py` has the public class, and
`writer.py` and `reader.py` handle its file. `gains.py` turns its scores into gains, and `summary.py`
describes it in words.

`fixed_patterns.py` has the frames that need no search, and `gate_lists.py` reads a user's own gates. The
search is in the `compiler` package, and `swaps.py` narrows its choice to two gates for each qubit.
"""
