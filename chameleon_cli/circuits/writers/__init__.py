"""A framed circuit as text, for stim or for a chip."""
