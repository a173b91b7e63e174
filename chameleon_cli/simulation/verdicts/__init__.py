"""Turning counts of failures into rates, intervals and verdicts.

Read `verdict` first: it has one policy's result, and its comparison with the frame. `statistics` computes the
intervals, and `validation` is the whole result of `validate`. `saturation` finds a length of memory at which
a comparison is still possible.
"""
