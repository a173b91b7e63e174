"""Made-up runs with hot shots, leakage or dead parts, sampled in ways that the fit does not assume."""

import numpy as np
import stim

GATE_NOISE = ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "M")


def hotter(circuit, factor):
    """Return the circuit with gates and readouts `factor` times as noisy. Idle qubits gain unbiased noise."""
    hot = stim.Circuit()
    for step in circuit.flattened():
        chances = step.gate_args_copy()
        if step.name in GATE_NOISE:
            chances = [min(0.5, factor * chance) for chance in chances]
        elif step.name == "PAULI_CHANNEL_1":
            chances = [chance + (factor - 1) * sum(chances) / 3 for chance in chances]
        hot.append(step.name, step.targets_copy(), chances)
    return hot


def with_hot_shots(circuit, shots, seed, share=0.25):
    """Return measurement results in which a fraction of the shots are hot, by three different factors."""
    circuits = [circuit, *(hotter(circuit, factor) for factor in (2.2, 3, 4))]
    counts = np.random.default_rng(seed).multinomial(shots, [1 - share, *[share / 3] * 3])
    parts = [
        each.compile_sampler(seed=seed).sample(count) for each, count in zip(circuits, counts, strict=True)
    ]
    return np.random.default_rng(seed).permutation(np.concatenate(parts))


def with_leaks(circuit, shots, seed, rate=0.002):
    """Return measurement results in which qubits leak, on average with probability `rate` in a round.

    A leak lasts 2 to 7 rounds. The qubit reads as 1, and its partners in gates are dephased and may flip.
    """
    generator = np.random.default_rng(seed)
    size = (circuit.num_qubits, shots)
    simulator = stim.FlipSimulator(batch_size=shots, num_qubits=size[0], seed=seed)
    rates = rate * np.random.default_rng(0).uniform(0.3, 1.7, (size[0], 1))
    rounds_left = np.zeros(size, np.int8)
    was_leaked = []
    is_new_round = True

    def scramble(pauli, is_hit, chance):
        simulator.broadcast_pauli_errors(pauli=pauli, mask=is_hit, p=chance)

    for step in circuit.flattened():
        qubits = [target.value for target in step.targets_copy()]
        if step.name == "CZ" and is_new_round:
            is_new_round = False
            rounds_left = np.maximum(rounds_left - 1, 0)
            starts = (generator.random(size, np.float32) < rates) & (rounds_left == 0)
            rounds_left[starts] = generator.integers(2, 8, starts.sum())
        simulator.do(step)
        if step.name == "CZ":
            is_leaked = rounds_left > 0
            is_beside = np.zeros(size, bool)
            is_beside[qubits] = is_leaked[np.reshape(qubits, (-1, 2))[:, ::-1].ravel()]
            scramble("X", is_leaked, 0.5)
            scramble("Z", is_leaked | is_beside, 0.5)
            scramble("X", is_beside, 0.1)
        elif stim.gate_data(step.name).produces_measurements:
            is_new_round = True
            was_leaked += list(rounds_left[qubits] > 0)
    results = simulator.get_measurement_flips().T ^ circuit.reference_sample()
    return results | np.array(was_leaked).T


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
