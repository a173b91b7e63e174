"""What is known about each kind of disagreement with the paper. docs/results.md has the evidence."""

MAPS = (
    "The published figure averages five other random maps, which come from other IBM snapshots and whose "
    "mean rates lie up to 30% from the nominal p. On the authors' own surface and colour maps our counts "
    "match theirs, which rules out the simulator and the Type-A rule."
)
ONE_MAP = (
    "Ours is one map, and its interval leaves out the scatter between maps. That is wide: the authors' five "
    "bb18 maps of Berlin range from 3.2e-3 to 6.3e-3."
)
SNAPSHOTS = (
    "Our IBM snapshots are of other dates. On the qubits of the authors' own maps, our definition of bias "
    "gives 5.9% for Miami and 8.5% for Berlin, the latter from a sample."
)
TYPE_B = (
    "The share depends on the settings of BP+OSD. On one of the authors' own bb18 maps they have 49%; our "
    "serial schedule gives 33% and a parallel one 59%. That rules out the map."
)
RANKING = (
    "The cause is not known. The authors' own bb36 maps of Berlin and Miami give us 0.56, which rules out "
    "the maps, and the figure already allows for their shot noise."
)
ONE_CLASS = (
    "The ratio varies much from map to map: the paper's ten range from 0.14 to 0.85 on color:5. Counting "
    "every failure brings ours within reach of it, and the same code agrees on surface:5."
)
PATCHES = (
    "The windows are the paper's, but 256 of them are on our IBM snapshots, which are less biased. Drawing "
    "surface:3 maps from the authors' Miami qubits in place of ours raises the advantage by about 3 points."
)
SEARCHES = "The paper does not name its three other searches, so ours may not be the same."
CIRCUIT = "The paper does not give the idle rate or the CZ order of its circuit, so ours may not be the same."
