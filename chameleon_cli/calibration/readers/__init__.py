"""One reader for each calibration format. Start with `formats.py`, which chooses the reader.

A reader is a module with two functions. `recognises` says whether some content is in its format, and `read`
returns that content as a `Snapshot`. In `lab.py`, `pauli.py` and `ibm_csv.py` the content is a `Table`. In
the other readers it is a parsed JSON document.

The readers share `fields.py`, for checked access to JSON. After a reader has run, `unused_fields.py` lists
the fields that it did not use, and `dead_marks.py` looks among those for marks of dead parts.
"""
