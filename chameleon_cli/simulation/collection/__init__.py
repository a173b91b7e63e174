"""Collecting counts of failures: tasks, the workers that run them, and the CSV that stores them."""
