"""From what a vendor or a lab exports to Pauli rates on a chip."""
