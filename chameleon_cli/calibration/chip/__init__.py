"""The model of a chip: its qubits, couplers, noise parameters, dates and layout.

Start with `device.py`, the model that the rest of Chameleon uses. `snapshot.py` is the earlier form that the
readers fill in. `settings.py`, `columns.py` and `overrides.py` hold the user's flags for reading a file.
"""
