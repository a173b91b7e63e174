"""Learning a chip's noise from the bits of its memory runs."""
