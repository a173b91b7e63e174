"""Drawing errors, and the decoding problem that they pose."""
