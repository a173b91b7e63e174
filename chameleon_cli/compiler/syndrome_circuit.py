"""Choosing the syndrome circuit that a code gets on a chip, or finding that the chip has no room for one."""

from collections.abc import Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.overrides import set_flag
from chameleon_cli.circuits.generators.surface import Surface
from chameleon_cli.circuits.memory.circuits import CodeCircuits, MemoryCircuits
from chameleon_cli.circuits.memory.making import circuits_of
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.schedule import Schedule, goes_check_by_check
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches
from chameleon_cli.support import limits
from chameleon_cli.support.errors import counted
from chameleon_cli.support.progress import Progress, no_progress


def surface_circuits_on(device: Device, code: CssCode) -> MemoryCircuits:
    """Return a surface code's circuits. They go check by check if the chip runs few gates at once."""
    layers = tuple(
        tuple((ancilla - code.n, qubit) for ancilla, qubit in pairs) for pairs in Surface(code).steps
    )
    if not goes_check_by_check(device.parallel_gates, layers):
        return circuits_of(code)
    assert code.distance and device.parallel_gates
    # The usual order of each check's corners keeps the whole distance, however the checks are interleaved.
    usual = Schedule(
        layers=layers,
        x_distance=code.distance,
        z_distance=code.distance,
        is_exact=True,
    )
    return circuits_of(
        replace(code, schedule=usual.check_by_check(len(code.x_checks), device.parallel_gates))
    )


def why_ancillas_do_not_fit(
    device: Device,
    code: CssCode,
    qubits: Sequence[str] | None,
    *,
    allow_uncalibrated: bool,
    progress: Progress = no_progress,
) -> str | None:
    """Return why a chip cannot run a circuit that has an ancilla for each check, or None if it can.

    Every schedule uses the same couplers, so this needs none. `qubits` are the ids that a user named.
    """
    couplers = sorted(
        (qubit, code.n + check) for check, support in enumerate(code.checks) for qubit in support
    )
    if not couplers:
        return "the code has no checks"
    if len(couplers) > limits.SCHEDULED_GATES:
        return f"a round has {len(couplers):,} gates, which is past the limit of {limits.SCHEDULED_GATES:,}"
    needs = f"it needs {counted(len(code.checks), 'ancilla')} beside its {code.n} data qubits"
    if not device.has_layout:
        return (
            f"{needs}, and the calibration has no layout; if all its qubits are coupled, say so with "
            + set_flag("layout", "all-to-all")
        )
    circuits = CodeCircuits(code=code, qubits=range(code.n + len(code.checks)), couplers=couplers)
    try:
        patches = candidate_patches(
            device, circuits, qubits=qubits, allow_uncalibrated=allow_uncalibrated, progress=progress
        )
    except UnplaceableError as error:
        return error.cause
    if not circuits.is_whole(patches.placement(0)):
        return f"{needs}, and too few free qubits are coupled to the named data qubits"
    return None
