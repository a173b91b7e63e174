"""The model of a chip: its qubits, couplers, figures, dates and layout."""
