"""Made-up runs with dead parts, sampled in ways that the fit does not assume."""

import numpy as np
import stim


def with_dead_parts(
    circuit, shots, seed, *, idle_gates=(), scrambling=(), stuck=(), random=(), lost=(), inverted=()
):
    """Return the results of a circuit with broken parts, each given by its qubits' indices in the circuit.

    The gates of `idle_gates` do nothing, and those of `scrambling` depolarize both qubits. A `stuck` qubit
    always reads 0, a `random` one reads at random, and a `lost` one is depolarized after each of its gates.
    An `inverted` one reads 1 for 0.
    """
    generator = np.random.default_rng(seed)
    broken = stim.Circuit()
    measured = []
    for step in circuit.flattened():
        pairs = [[end.value for end in pair] for pair in step.target_groups()] if step.name == "CZ" else []
        kept = [pair for pair in pairs if set(pair) not in map(set, idle_gates)]
        broken.append(
            stim.CircuitInstruction("CZ", [end for pair in kept for end in pair]) if pairs else step
        )
        for pair in kept:
            if set(pair) in map(set, scrambling):
                broken.append("DEPOLARIZE2", pair, 15 / 16)
            if ends := sorted(set(pair) & set(lost)):
                broken.append("DEPOLARIZE1", ends, 3 / 4)
        if stim.gate_data(step.name).produces_measurements:
            measured += [target.value for target in step.targets_copy()]
    results = broken.compile_sampler(seed=seed).sample(shots)
    results[:, np.isin(measured, stuck)] = False
    results ^= np.isin(measured, inverted)
    return results ^ (np.isin(measured, random) & (generator.random(results.shape) < 0.5))
