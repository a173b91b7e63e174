"""Choosing the syndrome circuit that a code gets on a chip, or finding that the chip has no room for one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.overrides import set_flag
from chameleon_cli.circuits.generators.surface import Surface
from chameleon_cli.circuits.memory.circuits import CodeCircuits, MemoryCircuits
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.schedule import Schedule, goes_check_by_check
from chameleon_cli.compiler.inputs import CompileInputs
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.progress import Progress, no_progress


def with_syndrome_circuit(inputs: CompileInputs, scorer: Callable[[], IdleScorer]) -> MemoryCircuits:
    """Return the circuits that will run on this chip.

    A user's circuits are returned unchanged, and so are built-in ones other than the surface code's. A code
    with no built-in circuit gets an ancilla for each check, and a schedule. If those ancillas do not fit the
    chip, the result has no circuit, and its `no_circuit_reason` says why. `scorer` is called only if a
    schedule is needed.
    """
    circuits, device, qubits, previous = inputs.circuits, inputs.device, inputs.qubits, inputs.deployed
    code = circuits.code
    if circuits.source or (circuits.generator and code.family != "surface"):
        return circuits
    if circuits.generator:
        return surface_circuits_on(device, code)
    obstacle = "its qubits are drawn at random" if device.resampled_to is not None else None
    obstacle = obstacle or why_ancillas_do_not_fit(
        device, code, qubits, allow_uncalibrated=inputs.allow_uncalibrated, progress=inputs.progress
    )
    deployed_code = (
        previous.code if previous and previous.code.checks_by_type == code.checks_by_type else None
    )
    if obstacle and not (
        deployed_code and deployed_code.schedule and qubits is None and device.resampled_to is None
    ):
        return replace(circuits, no_circuit_reason=obstacle)
    # An obstacle that gets this far would replace a deployed program by an idle-only frame, which is never
    # done. A chip with no layout is refused here, and one with a layout later, when no placement is found.
    if obstacle and not device.has_layout:
        raise ChameleonError(
            f"{device.name}: the deployed frame has a program, and none fits now: {obstacle}"
        )
    # The scorer's copy of the code has its distance and logical operators filled in.
    code = scorer().code
    is_same_limit = previous and previous.device and previous.device.parallel_gates == device.parallel_gates
    if deployed_code and deployed_code.schedule and is_same_limit:
        return circuits_of(replace(code, schedule=deployed_code.schedule))
    from chameleon_cli.schedules.cache import with_schedule

    return circuits_of(with_schedule(code, device.parallel_gates, inputs.progress))


def surface_circuits_on(device: Device, code: CssCode) -> MemoryCircuits:
    """Return a surface code's circuits on a chip.

    If the chip runs few gates at once, a round goes through the checks in turn, and not in the usual layers.
    """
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

    Every schedule uses the same couplers, so no schedule is needed to tell. `qubits` are the ids that the
    user named, if any.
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
    if not circuits.has_every_qubit(patches.placement(0)):
        return f"{needs}, and too few free qubits are coupled to the named data qubits"
    return None
