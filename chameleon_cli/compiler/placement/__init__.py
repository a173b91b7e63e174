"""Finding the placements of a circuit on a chip, and choosing the best one.

Read `candidates` first. It lists the placements as `patches`, by sliding a shape over a lattice (`shifts`),
by subgraph search (`embedding`), or by annealing on an all-to-all chip (`exchange`). `best_placement` then
chooses among them. For a surface code on a chip with dead parts, `damaged_sites` and `adapted_patches` build
circuits that work round the damage.
"""
