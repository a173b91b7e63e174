"""Circuits as layers of Clifford operations, before any chip or noise."""
