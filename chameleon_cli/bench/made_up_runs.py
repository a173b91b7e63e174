"""Made-up runs with hot shots or leakage, sampled in ways that the fit does not assume."""

import numpy as np
import stim

_GATE_NOISE = ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "M")


def _hotter(circuit: stim.Circuit, factor: float) -> stim.Circuit:
    """Return the circuit with gates and readouts `factor` times as noisy. Idle qubits gain unbiased noise."""
    hot = stim.Circuit()
    for step in circuit.flattened():
        chances = step.gate_args_copy()
        if step.name in _GATE_NOISE:
            chances = [min(0.5, factor * chance) for chance in chances]
        elif step.name == "PAULI_CHANNEL_1":
            chances = [chance + (factor - 1) * sum(chances) / 3 for chance in chances]
        hot.append(step.name, step.targets_copy(), chances)
    return hot


def with_hot_shots(circuit: stim.Circuit, shots: int, seed: int, share: float = 0.25) -> np.ndarray:
    """Return measurement results in which a fraction of the shots are hot, by three different factors."""
    circuits = [circuit, *(_hotter(circuit, factor) for factor in (2.2, 3, 4))]
    counts = np.random.default_rng(seed).multinomial(shots, [1 - share, *[share / 3] * 3])
    parts = [
        each.compile_sampler(seed=seed).sample(count) for each, count in zip(circuits, counts, strict=True)
    ]
    return np.random.default_rng(seed).permutation(np.concatenate(parts))


def with_leaks(circuit: stim.Circuit, shots: int, seed: int, rate: float = 0.002) -> np.ndarray:
    """Return measurement results in which qubits leak, on average with probability `rate` in a round.

    A leak lasts 2 to 7 rounds. The qubit reads as 1, and its partners in gates are dephased and may flip.
    """
    generator = np.random.default_rng(seed)
    size = (circuit.num_qubits, shots)
    simulator = stim.FlipSimulator(batch_size=shots, num_qubits=size[0], seed=seed)
    rates = rate * np.random.default_rng(0).uniform(0.3, 1.7, (size[0], 1))
    rounds_left: np.ndarray = np.zeros(size, np.int8)
    was_leaked: list[np.ndarray] = []
    is_new_round = True

    def scramble(pauli: str, is_hit: np.ndarray, chance: float) -> None:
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
    return np.asarray(results | np.array(was_leaked).T)
