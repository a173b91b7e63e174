"""Memory circuits: generating or parsing them, adding a frame and noise, and writing them out.

Read `memory/experiment.py` first. Its `MemoryExperiment` is what the rest of Chameleon works with.

- `generators/` builds the circuits of the built-in codes.
- `ideal/` holds a circuit as layers of Clifford operations, and parses a user's stim text into that form.
- `program/` lowers an ideal circuit to a chip's native gates, and times every step.
- `noise/` has the noise models, and lists the faults of a circuit or a program.
- `memory/` joins the circuits, the noise and the placement on a chip.
- `writers/` exports to stim, OpenQASM, Qiskit, Cirq and CSV.
"""
