"""Rebuilding the `MemoryExperiment` of a compiled frame, for simulation or export.

`experiment_of` does that. The rest of the module answers what a frame's chip can run, and words the warnings
about anything that had to be assumed.
"""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.calibration.synthetic import PAPER_FIELDS
from chameleon_cli.circuits.generators.detectors import Point
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.program.machine import Machine, assumed_durations
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.support.errors import ChameleonError, listing

NO_CZ = (
    "this calibration has errors for √iSWAP and SYC but none for CZ, so no program can be written or charged "
    "for it"
)


def has_device_noise(frame: Frame) -> bool:
    """Return whether the frame holds everything that --noise device needs."""
    device = frame.device
    is_placed = device and all(qubit in device.rates for qubit in frame.placement.qubit_map.values())
    return bool(
        device
        and device.has_gate_errors
        and device.has_a_usable_gate
        and is_placed
        and circuits_of_frame(frame).has_every_qubit(frame.placement)
    )


def is_hypothetical(frame: Frame) -> bool:
    """Return whether a frame's circuit needs ancillas or couplers that its chip is not known to have."""
    if frame.circuit is None:
        return not frame.placement.ancillas
    return frame.device is None or not frame.device.has_layout


def drops_resets(frame: Frame) -> bool:
    """Return whether a frame's program drops its resets.

    On a chip with no reset it does, whatever the frame's options say.
    """
    lacks_reset = device_of(frame).lacks_reset and not frame.options.resample
    return frame.options.reset == "drop" or (lacks_reset and circuits_of_frame(frame).has_resets)


def machine_of(frame: Frame) -> Machine:
    """Return the machine of a frame's placement, with the `neighbours` that stagger its pulses."""
    device = device_of(frame)
    ids = frame.placement.qubit_map
    index = {qubit: number for number, qubit in ids.items()}
    pairs = () if device.is_fully_connected else device.coupled_pairs
    neighbours = sorted(
        (min(index[a], index[b]), max(index[a], index[b])) for a, b in pairs if a in index and b in index
    )
    return replace(Machine.of(device, ids, circuits_of_frame(frame).couplers), neighbours=tuple(neighbours))


def device_of(frame: Frame) -> Device:
    """Return a frame's chip, under the frame's decoupling and readout.

    A frame from a bare table of rates, or from release 0.1, stores no chip. The result then has only the
    rates of the frame's own data qubits.
    """
    controls = frame.options.controls
    if frame.device:
        return frame.device.under_controls(controls)
    origin = frame.inputs.calibration
    rates = dict(zip(frame.placement.data, map(tuple, frame.rates.tolist()), strict=True))
    return Device(
        name=origin, origin=origin, rates=rates, idle_ns=frame.inputs.idle_ns_used, controls=controls
    )


def _model_for(frame: Frame, wanted: str | None) -> str:
    """Return the noise model to use for `wanted`, which may also be "auto" or None.

    "auto" gives the chip's noise if the frame has it, and otherwise the circuits' `usual_noise`. None means
    "auto" for a user's circuit or an adapted patch, which is never simulated without its gates. For a code,
    None always gives the `usual_noise`.
    """
    if wanted not in (None, "auto"):
        return str(wanted)
    usual = circuits_of_frame(frame).usual_noise
    return "device" if (wanted or usual == "circuit") and has_device_noise(frame) else usual


def experiment_of(
    frame: Frame,
    model: str | None,
    warn: Callable[..., None],
    *,
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
) -> MemoryExperiment:
    """Return the memory experiment of a frame, on the frame's own qubits.

    Args:
        frame: Gives the code, the placement, the rates and the options. Its gates are not used.
        model: The name of a noise model, "auto" for the chip's noise if possible, or None for the default.
        warn: Called with a message for each thing that had to be assumed.
        rounds, measure_flip, gate_error: As the flags of `validate`. The last two are probabilities.
    """
    model = _model_for(frame, model)
    if model == "circuit" and not frame.circuit and not circuits_of_frame(frame).couplers:
        from chameleon_cli.schedules.cache import with_schedule

        frame = replace(frame, code=with_schedule(frame.code))
    circuits = circuits_of_frame(frame)
    if measure_flip is None and model == "phenomenological" and frame.inputs.calibration in PAPER_FIELDS:
        measure_flip = frame.options.resample  # the paper's nominal p, whatever the map's own mean
    noise = Noise.from_choices(
        frame.code,
        frame.rates,
        model,
        source=frame.circuit,
        rounds=frame.options.rounds if rounds is None and model != "capacity" else rounds,
        measure_flip=measure_flip,
        gate_error=gate_error,
    )
    experiment = MemoryExperiment(
        code=frame.code,
        rates=frame.rates,
        noise=noise,
        source=frame.circuit,
        points=_points(frame),
        controls=frame.options.controls,
        drops_resets=noise.has_gates and frame.options.reset == "drop",
    )
    if not noise.has_gates:
        return experiment
    if frame.device and frame.device.rates_without_gates:
        experiment = replace(
            experiment, rates=frame.device.without_gate_noise().rates_of(frame.placement.data)
        )
    elif frame.options.gate_noise and model == "circuit" and frame.device is None:
        warn(
            "this frame is from a release that did not keep its rates apart from --gate-noise, so gate "
            "errors count twice here; pass --calibration, or compile it again"
        )
    if model == "device":
        return _under_chip_noise(experiment, frame, circuits, warn)
    if is_hypothetical(frame):
        warn(
            "this circuit is hypothetical: the frame's qubits are not known to have the ancillas and "
            "couplers for it"
        )
    if circuits.has_own_noise and gate_error is None and measure_flip is None:
        circuit = circuits.circuit(circuits.classes[0], noise.rounds)
        return replace(experiment, keeps_own_noise=True, noise=_with_circuits_mean_errors(noise, circuit))
    return experiment


def _under_chip_noise(
    experiment: MemoryExperiment, frame: Frame, circuits: MemoryCircuits, warn: Callable[..., None]
) -> MemoryExperiment:
    """Return the experiment with the chip's noise and timing. Refuse a frame that lacks what that needs."""
    device = frame.device and device_of(frame)
    ids = frame.placement.qubit_map
    lacking = [qubit for qubit in ids.values() if device and qubit not in device.rates]
    if not circuits.has_every_qubit(frame.placement) or lacking:
        raise ChameleonError(
            "--noise device needs real ancillas and couplers, and the frame's qubits lack "
            f"them{f' ({listing(lacking, 4)})' if lacking else ''}; compile it on a chip's layout without "
            "--qubits or --resample, or use --noise circuit for a hypothetical circuit"
        )
    if device is None or not device.has_gate_errors:
        raise ChameleonError(
            "--noise device needs gate and readout errors, and the frame has none; "
            "compile it again from a calibration that lists them, or pass one as --calibration"
        )
    check_playable(device)
    warn(*assumption_warnings(device, circuits, frame.placement, drops_resets(frame)))
    placed = replace(experiment, drops_resets=drops_resets(frame)).placed(device, frame.placement)
    return replace(placed, machine=machine_of(frame))


def check_playable(device: Device) -> None:
    """Refuse a chip that has no usable two-qubit gate, or lacks the fast readout that was asked for."""
    if not device.has_a_usable_gate:
        raise ChameleonError(
            f"{device.name}: {NO_CZ}; use a calibration with CZ errors, or simulate with --noise circuit"
        )
    if device.controls.is_fast and not device.has_fast_readout:
        raise ChameleonError(
            f"{device.name}: --readout fast needs IBM's measure_2, with its length and errors, and this "
            "calibration has none; use --readout standard, or the chip's BackendProperties as JSON"
        )


def missing_decoupling_warnings(device: Device) -> Iterator[str]:
    """Yield a warning if the program has no decoupling, but its T2 is not known to be a Ramsey T2."""
    decoupling = device.controls.decoupling
    is_measured_bare = device.learned.decoupling == "none" or (
        device.t2_kind == "ramsey" and not device.learned.decoupling
    )
    if device.controls.pulses or is_measured_bare or not Machine.typical_of(device).is_timed:
        return
    cause = "with --decoupling none" if decoupling else "this frame is from a release with no decoupling, so"
    remedy = "give a Ramsey T2" if decoupling else "compile it again"
    yield (
        f"{cause} the waiting qubits get no pulses, but their T2 is not a Ramsey T2; the predicted rates "
        f"are optimistic, so {remedy}"
    )


def assumption_warnings(
    device: Device, circuits: MemoryCircuits, placement: Placement, is_dropped: bool
) -> list[str]:
    """Return warnings about what a program on a placement needs, and the calibration does not give.

    `is_dropped` says whether the program drops its resets.
    """
    with_resets = circuits.has_resets and not is_dropped
    couplers = circuits.physical_couplers(placement)
    stand_ins = Hardware(device).stand_in_warnings(placement.qubit_ids, couplers, with_resets=with_resets)
    durations = assumed_durations(device, with_resets=with_resets)
    return [*stand_ins, *durations, *missing_decoupling_warnings(device), *foreign_gate_warnings(device)]


def foreign_gate_warnings(device: Device) -> Iterator[str]:
    """Yield a warning if the chip's native gates are not the ones that its programs are written in."""
    if device.foreign_gates:
        yield (
            f"the chip's native gates are {listing(device.foreign_gates)}, but the program is written in rz, "
            f"sx, x and {device.two_qubit_gate}. The vendor's compiler will translate it, and may move or "
            "merge its pulses, so the simulated noise is approximate"
        )


def _with_circuits_mean_errors(noise: Noise, circuit: IdealCircuit) -> Noise:
    """Return `noise` with the mean measurement and two-qubit errors that are written in a circuit."""
    flips = [sum(each.arguments) for each in circuit.operations() if each.measures]
    gates = [
        sum(each.arguments)
        for each in circuit.operations()
        if each.name in ("DEPOLARIZE2", "PAULI_CHANNEL_2")
    ]
    return replace(
        noise, measure_flip=statistics.fmean(flips or [0]), gate_error=statistics.fmean(gates or [0])
    )


def _points(frame: Frame) -> tuple[Point, ...]:
    """Return the (x, y) of the data qubits, followed by the ancillas' if all are on the lattice."""
    positions = frame.placement.positions
    ancillas = frame.placement.ancillas
    is_known = frame.is_on_lattice and all(qubit in positions for qubit in ancillas)
    return (*frame.data_coordinates(), *((positions[q][1], positions[q][0]) for q in ancillas if is_known))


def long_memory_rounds(frame: Frame) -> int | None:
    """Return the number of rounds to simulate for a frame that was chosen for a steady round.

    The result is None for a frame that was chosen for a fixed length, or by the idle-only score.
    """
    circuits = circuits_of_frame(frame)
    if frame.device_score is None or frame.options.rounds or circuits.has_fixed_length:
        return None
    return max(LONG_MEMORY_ROUNDS, circuits.usual_rounds)
