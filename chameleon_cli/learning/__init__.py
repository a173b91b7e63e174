"""Learning a chip's noise from the bits that its memory experiments recorded.

The data flows through these steps. Read `runs.py` first, and then `detector_sets.py` for the method.

1. `bits.py`, with `bit_files.py` and `vendor_bits.py`, reads the bits. `runs.py` joins them to their circuit.
2. `counts.py` counts how often sets of detectors have odd parity, with `detector_sets.py` and `tally.py`. It
   leaves out the detectors of the dead parts that `diagnosis.py` finds.
3. `chip_fit.py` fits the leakage (`leakage.py`), then the parameters (`fit.py`), and builds the learned chip.
4. `model_check.py` compares that chip's predictions with each run, using `logical_failures.py`. `report.py`
   presents the result.

Throughout, a *run* is one memory experiment with all its shots, and a *part* is a qubit or a coupler. A dead
part *spoils* the detectors that it makes useless. *Packed rows* are a uint8 array with a row for each shot
and eight bits in a byte, with bit 0 lowest, as in stim.
"""
