"""Comparing frames on a real chip: the programs to run, their folder, and the fit of their results."""
