"""The model of a chip: its qubits, couplers, noise parameters, dates and layout.

Start with `device.py`, the model that the rest of Chameleon uses. `snapshot.py` is the raw form that the
readers fill in. `settings.py`, `column_flag.py` and `overrides.py` hold the user's flags for reading a file.
"""
