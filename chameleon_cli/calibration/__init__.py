"""Reads a vendor's or a lab's calibration file, and turns it into a model of the chip.

Start with `loader.py`. A file goes through three steps:

1. A reader in `readers/` copies the file's values into a `Snapshot`. `tables/` first finds the table of
   qubits in a file that has no fixed format.
2. `twirl.py` applies --set and --exclude, checks that the values are plausible, and turns T1 and T2 into
   Pauli rates. The result is a `Device`, which `chip/` defines.
3. If a field was ambiguous, `hints.py` adds to the warning or error the flags that would settle its meaning.

`age.py`, `changes.py` and `dead_parts.py` check or mark a `Device`, and `synthetic.py` draws random ones.

A *part* is a qubit or a coupler. A *field* is a column or a key of a file, whereas a *noise field* is the
paper's word for a source of random rates. A *figure* is a parameter as --column and --set name it, such as
"t1". An operation's *length* is its duration. The attributes called `notes` hold warnings for the user.
"""
