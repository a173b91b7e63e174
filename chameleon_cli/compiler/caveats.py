"""The warnings that go with a compiled frame: what was assumed, left out or could be done better."""

from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.circuits.memory.frame_experiments import assumption_warnings, missing_decoupling_warnings
from chameleon_cli.compiler.distances import warnings_of_smaller_patch
from chameleon_cli.compiler.placement.best_placement import Solution
from chameleon_cli.compiler.plan import Plan
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.qubits import coupler_name


def warn_of_caveats(plan: Plan, solution: Solution, frame: Frame) -> None:
    """Pass every warning about a finished frame to `plan.inputs.warn`. `solution` is where it came from."""
    inputs, circuits, device = plan.inputs, plan.circuits, plan.device
    warn = inputs.warn
    if inputs.gate_list and inputs.gate_list.gates.qubits not in (None, frame.placement.data):
        warn(Doubt("the gate list names other qubits than the frame's, so its rows were taken in order"))
    if not plan.options.any_distance:
        warn(*warnings_of_smaller_patch(plan, solution))
    if circuits.no_circuit_reason and device.resampled_to is None and not is_synthetic(device.origin):
        text = f"{circuits.code.name} gets an idle-only frame, and no program: {circuits.no_circuit_reason}"
        # On an all-to-all chip a program is what the user expects, so --quiet does not hide its absence.
        warn(Doubt(text) if device.is_fully_connected and plan.qubits is None else text)
    _warn_about_frame(frame, solution.target, warn)


def _warn_about_frame(frame: Frame, target: Target, warn: Warnings) -> None:
    """Warn of what the frame's calibration, model and options leave out or assume."""
    device = target.device
    placement = frame.placement
    options = frame.options
    score = frame.score
    warn(*device.notes)
    if device.excluded:
        reasons = listing(f"{qubit} ({why})" for qubit, why in device.excluded.items())
        warn(f"{counted(len(device.excluded), 'qubit')} left out: {reasons}")
    if couplers := [coupler_name(*pair) for pair in placement.uncalibrated_couplers]:
        warn(f"the patch uses {counted(len(couplers), 'uncalibrated coupler')}: {', '.join(couplers)}")
    if placement.ancillas and device.positions and device.couplers is None:
        warn("the calibration lists no couplers, so neighbouring qubits are taken to be coupled")
    if options.model == "device":
        warn(*assumption_warnings(device, target.circuits, placement, target.drops_resets))
    if options.is_idle_only and options.decoupling == "none":
        warn(*missing_decoupling_warnings(device))
    if (
        options.model == "circuit"
        and target.error_model.scorer.contributions.added
        and options.method == "anneal"
    ):
        warn(_added_layers_warning(options.added_layers or 0))
    if target.drops_resets and (qubits := target.circuits.undroppable_resets):
        warn(
            f"the chip has no reset, and those of qubit {listing(qubits, 5)} follow no measurement, so they "
            "cannot be dropped; the frame can be simulated, but not exported as a program"
        )
    is_simulated = frame.estimate and frame.estimate.is_simulated
    if (
        options.decoder
        and frame.estimate
        and not (is_simulated or options.refined_under or options.candidates)
    ):
        warn(
            f"--decoder {options.decoder} has no effect on this frame: the circuit is too large, or its "
            "failures too rare, to simulate in a compile"
        )
    if frame.between_gates and options.has_no_search and not target.has_long_waits_at(placement):
        warn(
            Doubt(
                "no wait between gates is long on these qubits, so the gates of between_gates are not played"
            )
        )
    if options.operators == "sampled":
        warn("the LUT is sampled and may be incomplete; the scores and the bound cover only its operators")
    if (
        options.prove
        and options.method == "anneal"
        and not (score.optimal or score.margin_kept_binary or frame.device_score)
    ):
        warn(
            "optimality was not proved; the bound given still holds, and a longer --time-limit may tighten it"
        )


def _added_layers_warning(added: int) -> str:
    """Return the warning for a user's circuit in which a frame's gates need one-qubit layers of their own."""
    lack = "some waits have no one-qubit layer beside them"
    if added:
        return f"{lack}, so the frame adds {counted(added, 'layer')}, whose errors are counted"
    return f"{lack}, and adding one would cost more than a frame gains, so those waits are left alone"
