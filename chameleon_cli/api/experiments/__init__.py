"""`experiment` and `decode` from Python."""
