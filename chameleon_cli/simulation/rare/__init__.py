"""Rates too small to count, measured by splitting."""
