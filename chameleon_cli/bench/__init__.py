"""The studies behind `chameleon bench`: those that reproduce the paper, and those that go beyond it.

Read `study.py` first, which says what a study is, and then `cells.py`. `runner.py` runs a study and writes
its files, and `report.py` gathers those files in one page. The studies themselves are in `studies/`.

Most studies compare *policies* (named ways to choose a frame) on *maps* (the Pauli rates of a code's qubits).
Each map is drawn from a *field*: a chip, or the synthetic `xyz:ETA`. One code on one map is a *cell*.
`measurements.py` samples cells, and `averages.py` averages them over maps. In this package's names, *events*
usually means counted failures, and not the drawn errors of `simulation/sampler.py`.
"""
