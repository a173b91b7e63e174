"""The noise models, and the one list of a circuit's faults."""
