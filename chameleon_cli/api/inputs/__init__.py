"""Reading what a user names: calibrations, codes, circuits, tables and lists of qubits."""
