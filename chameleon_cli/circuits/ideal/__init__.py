"""Circuits as layers of Clifford operations, before any chip or noise model is applied.

Read `layers.py` and then `circuit.py` first. `parser.py` and `idle_windows.py` analyse a user's circuit.
`resets.py` and `frame_gates.py` rewrite a circuit, and `sensitivity.py` finds what an error would flip.
"""
