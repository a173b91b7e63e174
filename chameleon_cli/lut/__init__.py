"""Lookup tables of the low-weight logical operators of a code."""
