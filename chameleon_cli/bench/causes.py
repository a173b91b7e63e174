"""What is known about each kind of disagreement with the paper. docs/results.md has the evidence."""

MAPS = ""
SNAPSHOTS = ""
RANKING = ""
PATCHES = ""
SEARCHES = ""
CIRCUIT = ""
