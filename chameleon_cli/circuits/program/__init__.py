"""The timed program that a chip runs: native gates, delays and decoupling pulses.

A program is a list of *blocks* of steps, with a barrier between consecutive blocks. Read `timed_program.py`
first. Its `Program` builds the steps of `steps.py` in three passes:

1. `native_blocks.py` lowers an ideal circuit to blocks of native gates. `parallelism.py` first reorders the
   gates if the chip can run only a few at once.
2. `start_times.py` times each block, and fills every gap with idling or decoupling.
3. `long_waits.py` joins the long waits between gates, which can span many blocks.

`machine.py` has the chip's gates and durations, and `cliffords.py` the algebra of the gates.
"""
