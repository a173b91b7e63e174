"""A memory experiment: a subject, its noise, and the class of failure that is watched."""
