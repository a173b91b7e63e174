"""What a user should know about a frame that was just compiled."""

from chameleon_cli.circuits.memory.from_frame import assumptions, hopeful_waits
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.progress import Warnings
from chameleon_cli.support.qubits import coupler_name


def warn_of(frame: Frame, target: Target, warn: Warnings) -> None:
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
        warn(*assumptions(device, target.subject, placement, target.drops_resets))
    if options.is_idle_only and options.decoupling == "none":
        warn(*hopeful_waits(device))
    if options.model == "circuit" and target.errors.scorer.contributions.added and options.method == "anneal":
        warn(_about_layers(options.added_layers or 0))
    if target.drops_resets and (qubits := target.subject.undroppable_resets):
        warn(
            f"the chip has no reset, and those of qubit {listing(qubits, 5)} follow no measurement, so they "
            "cannot be dropped; the frame can be simulated, but not exported as a program"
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


def _about_layers(added: int) -> str:
    lack = "some waits have no one-qubit layer beside them"
    if added:
        return f"{lack}, so the frame adds {counted(added, 'layer')}, whose errors are counted"
    return f"{lack}, and adding one would cost more than a frame gains, so those waits are left alone"
