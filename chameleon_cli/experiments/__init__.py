"""Comparing frames on a real chip: the programs to run, and the analysis of their results.

Read `design.py` first, which says what is compared. For `chameleon experiment`, `expectation.py` predicts the
outcome and `folder.py` writes the programs. For `chameleon decode`, `analysis.py` checks and decodes the
runs, `decay.py` fits the error per round, `findings.py` derives the gains and Λ (how fast that error falls
with the distance), and `report.py` presents them.
"""
