"""Scores: sums over low-weight logical operators, which rank frames and placements without a decoder.

Read `interface` first: it says what a search needs of a score. There are two scores.

- The idle-only score counts only the errors of idle data qubits. It is in `idle_scorer`.
- The circuit score counts every error of a circuit. `error_model` lists the circuit's faults,
  `circuit_diagram` finds the operators, `circuit_scorer` evaluates the sum, and `circuit_score` weights the
  two classes for the search. `surface_rates` and `budget` derive failure rates and an error budget from it.

A *scorer* (`IdleScorer`, `CircuitScorer`) holds what all placements share. A *score* (`IdleScore`,
`CircuitScore`) adds the noise of one placement, and is what a search is given.

Both scores store their operators as a `diagram`. `path_diagram` builds one from a matching graph.
"""
