"""The studies, one module for each subject. `bench/catalogue.py` lists them all.

`memory.py` has the paper's main table. For a short example, read `RATE` in `sweeps.py`.
"""
