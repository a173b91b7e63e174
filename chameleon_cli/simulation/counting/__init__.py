"""Counting failures: experiments, workers, and the results file."""
