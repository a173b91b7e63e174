"""Finding a table of qubits in text, a workbook or JSON, and reading its columns."""
