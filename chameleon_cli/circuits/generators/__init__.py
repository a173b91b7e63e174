"""The circuits of the built-in codes."""
