"""Finding the best frame on one set of qubits, and bounding how good it is."""
