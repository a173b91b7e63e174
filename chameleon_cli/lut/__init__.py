"""Lookup tables (LUTs) of a code's low-weight logical operators, which the idle-only score sums over.

Read `table` first for the `Lut` class. `cache.obtain_lut` finds or builds the table of a code. `builder`
builds one, by exact enumeration (`exact`) or by random sampling (`sampled`). `writer` and `reader` handle the
HDF5 file.
"""
