"""Lookup tables (LUTs) of a code's low-weight logical operators, which the idle-only score sums over.

Read `table.py` first for the `Lut` class. `cache.obtain_lut` finds or builds the table of a code.
`builder.py` builds one, by exact enumeration (`exact.py`) or by random sampling (`sampled.py`). `writer.py`
and `reader.py` handle the HDF5 file.
"""
