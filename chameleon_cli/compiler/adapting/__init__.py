"""Working a surface code round dead qubits and couplers."""
