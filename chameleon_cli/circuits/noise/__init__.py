"""The noise models, and the list of a circuit's faults.

Read `parameters.py`, `channels.py` and `faults.py` first, in that order. A noise model turns an ideal circuit
into a `NoisyCircuit`, whose steps say which noise parameters each qubit is exposed to. `list_faults` expands
those steps into faults.

`models.py` names the models. `gateless_noise.py` has code capacity and phenomenological noise, and
`layered_noise.py` has SI1000 and a circuit's own noise. Under a chip's noise the `NoisyCircuit` is the timed
`Program`, and `chip_noise.py` and `leakage.py` hold the values.
"""
