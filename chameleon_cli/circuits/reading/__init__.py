"""Users' stim circuits: parsing them, and finding where their qubits wait."""
