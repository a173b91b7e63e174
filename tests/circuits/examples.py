"""Small memory circuits in the styles that users write, and a made-up IQM calibration."""

import numpy as np
import stim

from tests.helpers import grid_edges


def generated(task, distance=3, rounds=3, noise=0.0):
    """Return one of stim's own example circuits, with `noise` on its gates and measurements."""
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=noise,
        before_measure_flip_probability=noise,
    )


def surface_pair(distance=3, noise=0.0):
    """Return stim's rotated surface code memories in the X basis and the Z basis, in that order."""
    return [generated(f"surface_code:rotated_memory_{basis}", distance, distance, noise) for basis in "xz"]


def disguised(circuit, seed):
    """Return the same memory in a style chosen at random by `seed`.

    The data qubits may wait in random bases. The circuit may also gain echo pulses, a sweep bit, feedback
    that cancels, or separate M and R in place of MR.
    """
    generator, flat = np.random.default_rng(seed), circuit.flattened()
    data = [target.value for target in [each for each in flat if each.name in ("M", "MX")][-1].targets_copy()]
    basis_changes = {
        qubit: str(generator.choice(["I", "H", "S", "SQRT_X", "C_XYZ", "H_YZ", "Y"])) for qubit in data
    }
    changes_basis, has_echo, is_split, has_feedback, has_sweep = generator.random(5) < 0.5
    last = max(index for index, each in enumerate(flat) if each.name == "MR")
    lines = [f"CX sweep[0] {data[0]}", "TICK"] * int(has_sweep)
    for index, each in enumerate(flat):
        if each.name != "MR" or index == last:
            lines.append(str(each))
            continue
        ancillas = " ".join(str(target.value) for target in each.targets_copy())
        lines += [*(f"{name} {qubit}" for qubit, name in basis_changes.items()), "TICK"] * int(changes_basis)
        lines += [f"X {' '.join(map(str, data))}"] * int(has_echo)
        lines += [f"M {ancillas}", "TICK", f"R {ancillas}"] if is_split else [f"MR {ancillas}"]
        # Each feedback gate appears twice and cancels, so that the detectors stay as they were.
        lines += [
            f"CX rec[-1] {data[0]}",
            f"CZ {data[1]} rec[-2]",
            f"CZ rec[-2] {data[1]}",
            f"CX rec[-1] {data[0]}",
        ] * int(has_feedback)
        undo = (stim.gate_data(name).inverse.name + f" {qubit}" for qubit, name in basis_changes.items())
        lines += ["TICK", *undo] * int(changes_basis)
    return stim.Circuit("\n".join(lines))


def repetition(first="CX 0 1 2 3", measure="MR", echo=""):
    """Return four rounds of a repetition code on a line of five qubits.

    Args:
        first: The stim text of each round's first layer.
        measure: "MR", or "M" for a circuit that never resets its ancillas.
        echo: stim text to add to each round's layer of measurements.
    """
    each = f"{first}\nTICK\nCX 2 1 4 3\nTICK\n{measure} 1 3\n{echo}\n"
    back = 1 if measure == "MR" else 2
    lines = ["R 0 1 2 3 4"]
    for number in range(4):
        earlier = [f"rec[{-at - 2 * back}]" * (number >= back) for at in (2, 1)]
        lines += ["TICK", each, f"DETECTOR rec[-2] {earlier[0]}", f"DETECTOR rec[-1] {earlier[1]}"]
    last = ["rec[-5] rec[-7]", "rec[-4] rec[-6]"] if back == 2 else ["rec[-5]", "rec[-4]"]
    lines += ["TICK", "M 0 2 4", f"DETECTOR rec[-3] rec[-2] {last[0]}", f"DETECTOR rec[-2] rec[-1] {last[1]}"]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def iqm_observations(edges=None, *, without=(), durations=True):
    """Return IQM's quality metrics for a made-up chip, by default a 5 by 5 lattice from QB1.

    The qubits in `without` are left out. If `durations` is False, so are the lengths of the gates.
    """
    edges = edges or [(f"QB{a + 1}", f"QB{b + 1}") for a, b in grid_edges(5, 5)]
    edges = [pair for pair in edges if not set(pair) & set(without)]
    values = {}
    for qubit in {end for pair in edges for end in pair}:
        values[f"characterization.model.{qubit}.t1_time"] = 4e-5 + 1e-7 * int(qubit[2:])
        values[f"characterization.model.{qubit}.t2_echo_time"] = 2e-5
        values[f"metrics.ssro.measure.constant.{qubit}.fidelity"] = 0.98
        values[f"metrics.rb.prx.drag_crf.{qubit}.fidelity:par=d2"] = 0.999
        if durations:
            values[f"gates.prx.drag_crf.{qubit}.duration"] = 40e-9
            values[f"gates.measure.constant.{qubit}.duration"] = 400e-9
    for a, b in edges:
        values[f"metrics.irb.cz.crf_crf.{a}__{b}.fidelity:par=d2"] = 0.993
        if durations:
            values[f"gates.cz.crf_crf.{a}__{b}.duration"] = 56e-9
    return {"observations": [{"dut_field": name, "value": value} for name, value in sorted(values.items())]}
