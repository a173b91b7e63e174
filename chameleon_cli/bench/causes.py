"""What is known about each kind of disagreement with the paper. docs/results.md has the evidence."""

MAPS = (
    "The published figure averages five other random maps, which come from other IBM snapshots "
    "and whose mean "
    "rates lie up to 30% from the nominal p. On the authors' own maps our counts match theirs, "
    "which rules out "
    "the simulator and the Type-A rule."
)
SNAPSHOTS = (
    "Our IBM snapshots are of other dates. On the qubits of the authors' own maps, our definition "
    "of bias gives "
    "5.9% for Miami and 8.5% for Berlin, the latter from a sample."
)
TYPE_B = (
    "On one of the authors' bb18 maps our Type-A rate matches theirs, and their BP+OSD still has more Type-B "
    "failures. That rules out the map, and decoding each class alone; a setting of their decoder may differ."
)
RANKING = (
    "The cause is not known. The authors' own bb36 maps of Berlin and Miami give us 0.56 too, "
    "which rules out "
    "the maps, and the figure already allows for their shot noise."
)
ONE_CLASS = (
    "The cause is not known. The paper's ten maps range from 0.14 to 0.85 on color:5, and counting "
    "every failure "
    "brings ours within reach of it. The same code agrees on surface:5."
)
PATCHES = (
    "The windows are the paper's, but 256 of them are on our IBM snapshots, which are less biased. Drawing "
    "surface:3 maps from the authors' Miami qubits in place of ours raises the advantage by about 3 points."
)
SEARCHES = "The paper does not name its three other searches, so ours may not be the same."
CIRCUIT = (
    "The cause is not known. The search is the paper's, and it does not give the idle rate or the "
    "CZ order of "
    "its circuit."
)
