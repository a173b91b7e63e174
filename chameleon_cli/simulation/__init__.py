"""Simulating memory experiments: drawing errors, decoding them under each frame, and judging the counts.

Read `mechanisms` first. It arranges a circuit's faults so that all frames can be simulated on the same
errors. `sampler` draws those errors, and `detector_error_model` is what a decoder knows about them.
`decoders` decodes the shots, `collection` runs them on workers and stores the counts, and `verdicts` turns
counts into rates and gains.

`splitting` estimates rates that are too small to count. `refinement` and `cdsc` choose a frame by simulation
instead of by the score.
"""
