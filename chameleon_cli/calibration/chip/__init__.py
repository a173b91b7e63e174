"""The model of a chip: its qubits, couplers, parameters, dates and layout."""
