"""Drawing errors, and the detector error model that they pose."""
