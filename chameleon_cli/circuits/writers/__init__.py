"""Exporting a circuit with its frame.

`stim_text.py` writes a stim file, and `gate_list.py` a CSV table of the frame alone. For a chip, `native.py`
turns the timed program into single instructions, which `sdks.py` writes as OpenQASM, Qiskit or Cirq.
"""
