"""A memory experiment: its circuits, its noise, and the class of failure that is watched."""
