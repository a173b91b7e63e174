"""A memory experiment: its circuits, its noise and its placement on a chip.

Read `experiment.py` first, and then `circuits.py`. `user_circuits.py` and `adapted_circuits.py` subclass
`MemoryCircuits`, and `factory.py` picks the class. `frame_experiments.py` rebuilds the experiment of a
compiled frame, and `device_fit.py` checks a placement against a calibration.
"""
