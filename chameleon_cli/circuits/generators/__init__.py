"""The memory circuits of the built-in codes.

Read `detectors.py` first. It has the `Generator` protocol, and the base class that `surface.py`,
`superdense.py` (colour codes) and `scheduled.py` (any CSS code) extend. `heavy_hex.py` and `adapted.py` write
their own rounds, and `gauges.py` has the algebra of an adapted patch.
"""
