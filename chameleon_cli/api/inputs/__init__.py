"""Reading what a request names: calibrations, codes, circuits, rivals, decoders, qubits and runs.

Each module turns the user's paths, names and objects into the records that the lower packages take, and
refuses what does not fit. Read `arguments` and `calibrations` first.
"""
