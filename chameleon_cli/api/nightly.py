"""`nightly` from Python: compile against the deployed frame, check a change, publish it, keep a record.

`_Job.run` is the place to start. The rules that decide a night's action are in `nights/decision.py`, and the
state folder is in `nights/folder.py`.
"""

import contextlib
import os
from dataclasses import fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from chameleon_cli.api.compile import compile_request
from chameleon_cli.api.compiled_frame import CompiledFrame
from chameleon_cli.api.harm_check import check_harm, is_same_frame, with_tonights_options
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.api.inputs.night_inputs import (
    check_download,
    chip_to_compile,
    known_chip_without_excluded,
    learn_from_bits,
    options_sha256,
    read_calibration,
)
from chameleon_cli.api.inputs.policies import is_same_memory
from chameleon_cli.api.night_files import deployment_of, saved_deployment, saved_frame
from chameleon_cli.api.options.compile import CompileOptions, CompileRequest, NightlyRequest
from chameleon_cli.api.options.declarations import takes, unused_flags, values_for
from chameleon_cli.api.options.shared import FreshReading
from chameleon_cli.calibration.dead_parts import UNCALIBRATED, Part, part_id, part_name
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.compiler.choice import forecast_for_length
from chameleon_cli.compiler.deployed_frame import Decision
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gains import ClassRates, rates_per_round
from chameleon_cli.nights.decision import Outcome, Situation, decide
from chameleon_cli.nights.folder import StateFolder
from chameleon_cli.nights.known_chip import KnownChip, figures_sha256
from chameleon_cli.nights.news import MUCH_WORSE_FACTOR, best_since_news, new_doubts, news_of, score_fields
from chameleon_cli.nights.programs import FRAME_FILE, Deployment
from chameleon_cli.nights.record import DEPLOYMENT_FIELDS, History, Night
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.files import display_name
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.text import digest

_MAX_REMEMBERED_INPUTS = 20
"""A deployment remembers the `inputs_sha256` of this many of the nights that chose or kept it. After it is
rolled back, the rollback *holds* (tonight's frame is discarded) on any night with one of those hashes."""


class RefusedNightError(ChameleonError):
    """Raised when a night is refused for bad input. `night` is the record that was saved of it."""

    def __init__(self, night: Night) -> None:
        super().__init__(night.reason)
        self.night = night


@takes(NightlyRequest)
def nightly(request: NightlyRequest) -> Night:
    """Run one night of the cron job. The keywords are the flags of `chameleon nightly`.

    A night with bad input is recorded as refused, and then raises `ChameleonError`. If the harm check blocks
    a change, nothing is raised, and the record's `action` is "blocked".

    Args:
        (the options)

    Returns:
        The night's record.

    >>> import tempfile
    >>> import chameleon_cli as chameleon
    >>> with tempfile.TemporaryDirectory() as state:
    ...     chameleon.nightly("berlin", code="surface:3", state=state, workers=1).action
    'first'
    """
    if request.state is None:
        raise ChameleonError("no folder is named; give one for the deployed programs, as in --state qec")
    if request.rollback and (request.calibration or request.measurements is not None or request.night):
        raise ChameleonError("--rollback reads no calibration and no bits; give it with --state alone")
    folder = StateFolder(Path(request.state))
    if request.rollback:
        folder.history()  # Refuse what is not a state folder, before `locked` would make it one.
    with folder.locked() as history:
        night = _Job(request, folder, history).run()
        if request.on_record:
            request.on_record(night)
        with contextlib.suppress(ChameleonError):
            folder.mark_reported()
    if night.action == "refused":
        raise RefusedNightError(night)
    return night


class _Job:
    """One night's work in a state folder that is already locked.

    Attributes:
        _night: Tonight's record. It is filled in as facts become known, so a refused night says how far it
            got.
        _deployed_record, _deployed: The record and the files of the night that is deployed, if any is.
        _known: What the folder knows of the chip: its calibration, and what was learned from bits.
        _earlier_news: Lines to print before tonight's own: the news of a job that was killed before it could
            print, and any repairs of the folder.
    """

    def __init__(self, request: NightlyRequest, folder: StateFolder, history: History) -> None:
        self._request = request
        self._folder = folder
        self._history = history
        self._warn = Warnings(request.on_warning)
        self._deployed_record = history.record_of(history.deployed)
        self._deployed: Deployment | None = None
        self._known: KnownChip | None = None
        self._earlier_news = folder.unreported_news(history)
        now = datetime.now(UTC)
        self._night = Night(
            night=folder.take_id(history, now),
            time=now.isoformat(timespec="seconds"),
            action="refused",
            reason="",
            deployed=history.deployed,
        )

    def _record(self, **facts: Any) -> None:
        """Set some fields of tonight's record."""
        self._night = replace(self._night, **facts)

    def run(self) -> Night:
        """Do the night's work, and return its record. Bad input gives a record too."""
        try:
            self._open_deployment()
            self._set_known_chip(self._folder.known_chip() or self._chip_of_newest_frame())
            return self._roll_back() if self._request.rollback else self._compile_and_publish()
        except ChameleonError as error:
            return self._refuse(str(error))

    def _open_deployment(self) -> None:
        """Read the deployed files, and make again any that are missing or damaged."""
        if self._deployed_record is None:
            return
        tonight, deployed = self._night.night, self._deployed_record.night
        if (saved := saved_deployment(self._folder, self._deployed_record)) is None:
            self._earlier_news.append(f"Night {tonight}. The deployed frame, of night {deployed}, is gone.")
            self._deployed_record = None
            return
        self._deployed, remade = saved
        if remade:
            self._folder.restore(deployed, {name: self._deployed.files[name] for name in remade})
            self._earlier_news.append(
                f"Night {tonight}. Restored {', '.join(remade)} of night {deployed}: missing or damaged."
            )

    def _chip_of_newest_frame(self) -> KnownChip | None:
        """Return the chip in the last frame that was compiled, for a folder that has saved no calibration."""
        nights = self._history.nights[::-1]
        saved = (saved_frame(self._folder, night.night) for night in nights if not night.held_on)
        devices = (each[0].device for each in saved if each and each[0].device)
        if (device := next(devices, self._deployed.frame.device if self._deployed else None)) is None:
            return None
        return KnownChip.from_calibration(device).with_dead_in_runs(
            nights[0].dead_in_runs, nights[0].dead_figures
        )

    def _dead_parts(self, deployment: Deployment | None) -> dict[Part, str]:
        """Return the parts that a deployment's programs use and that are known to be dead, with reasons."""
        if deployment is None or self._known is None:
            return {}
        is_allowed = self._request.allow_uncalibrated or self._request.rollback
        return deployment.dead_parts(self._known.chip, allow_uncalibrated=is_allowed)

    def _read_chip(self) -> KnownChip:
        """Return the known chip, updated by tonight's calibration and bits (the results in --measurements).

        Each update is saved at once, so that a refusal later in the night loses neither.
        """
        request = self._request
        has_bits = request.measurements is not None or request.night is not None
        known = self._known
        if request.calibration is not None:
            if not isinstance(request.calibration, Calibration):
                self._record(calibration=display_name(os.fspath(request.calibration)))
            chip = read_calibration(request, known, self._warn)
            if known and self._deployed:
                check_download(request, known, chip)
            known = (
                known.with_calibration(chip, self._night.night) if known else KnownChip.from_calibration(chip)
            )
        elif not has_bits or known is None:
            raise ChameleonError("no calibration is given; name one, or pass --rollback")
        else:
            known = known_chip_without_excluded(request, known, self._warn)
        self._save_known_chip(known)
        date = known.calibration.dates.latest
        self._record(
            calibration=self._night.calibration or known.calibration.name,
            calibrated_at=date and date.isoformat(),
            calibration_sha256=known.calibration.digest,
        )
        if has_bits:
            known = self._learn_from_bits(known)
        self._record(learned_from=known.learned_from)
        return known

    def _set_known_chip(self, known: KnownChip | None) -> None:
        """Make `known` the chip for the rest of the night.

        The parts that bits showed to be dead go in tonight's record too, in case the `job/` folder is lost.
        """
        self._known = known
        dead = known.dead_in_runs if known else {}
        self._record(dead_in_runs=tuple(map(part_id, dead)), dead_figures=tuple(dead.values()))

    def _save_known_chip(self, known: KnownChip) -> None:
        self._set_known_chip(known)
        self._folder.save_known_chip(known)

    def _learn_from_bits(self, known: KnownChip) -> KnownChip:
        """Return what is known of the chip after learning from --measurements.

        The bits are read against the frame of the night that ran them. Unusable bits refuse the night, unless
        the deployed programs use a dead part: the patch must then be free to move.
        """
        try:
            if self._request.measurements is None or self._request.night is None:
                raise ChameleonError(
                    "--measurements and --night go together; name the night whose programs gave the bits"
                )
            published = self._night_that_published(self._request.night)
            if (saved := saved_frame(self._folder, published)) is None:
                raise ChameleonError(
                    f"{self._folder.night_folder(published)}: this night's frame is gone, so its bits "
                    f"cannot be "
                    "read; restore the folder, or leave the bits out"
                )
            known, measured = learn_from_bits(self._request, known, saved[0], published, self._warn)
        except ChameleonError as error:
            if not self._dead_parts(self._deployed):
                raise
            self._warn(Doubt(f"the bits were skipped so that the patch can move off a dead part: {error}"))
            return known
        self._record(**measured)
        self._save_known_chip(known)
        return known

    def _night_that_published(self, night: str) -> str:
        """Return the night whose programs were deployed when `night` ended."""
        record = self._folder.record_of(night, self._history)
        if record is None or record.deployed is None:
            known = listing((each.night for each in reversed(self._history.nights) if each.deployed), 3)
            raise ChameleonError(
                f"--night {quoted(night)} names no night with programs; the latest are {known or 'none'}"
            )
        return record.deployed

    def _compile(self, known: KnownChip) -> CompiledFrame:
        """Return tonight's frame, compiled with the deployed frame as --previous."""
        request = self._request
        # The calibration is already read, and checked for its age and its losses, so those options are reset.
        options = values_for(CompileOptions, request) | vars(FreshReading())
        options |= {"on_warning": self._warn, "accept_losses": True}
        if not request.refine:
            options["max_shots"] = None
        # `--min-gain` requires `--previous`, so the first night passes a path that does not exist.
        previous = self._deployed.frame if self._deployed else self._folder.night_folder("none") / FRAME_FILE
        return compile_request(
            CompileRequest(chip_to_compile(request, known), previous=previous, **options),
            is_nightly=True,
        )

    def _compile_and_publish(self) -> Night:
        """Do a normal night: read the chip, compile, decide on the action, and carry it out."""
        request = self._request
        if request.check_shots and not request.refine:
            self._warn(*unused_flags(request, ("max_shots",), "--refine, since --check-shots is given"))
        known = self._read_chip()
        frame = self._compile(known)
        options = options_sha256(request)
        self._record(
            options_sha256=options,
            inputs_sha256=digest([known.sha256, options]),
            figures_sha256=digest([figures_sha256(known.chip), options]),
        )
        new = deployment_of(frame, self._warn)
        situation = self._situation(new, frame)
        outcome = decide(situation)
        if outcome.discards_frame:
            return self._keep_deployed_files(is_held=situation.is_held)
        assert frame.previous is not None
        change = _decision_with_action(frame.previous, outcome.action)
        self._record(action=change.action, reason=change.reason)
        if change.changed:
            return self._check_and_publish_change(new, change, outcome)
        return self._publish_with_deployed_programs(new)

    def _situation(self, new: Deployment, frame: CompiledFrame) -> Situation:
        """Return the facts about tonight's programs and the deployed ones that `decide` needs."""
        deployed, deployed_record = self._deployed, self._deployed_record
        if deployed is None or deployed_record is None:
            return Situation(has_deployment=False)
        dead = set(map(part_id, self._dead_parts(deployed)))
        return Situation(
            programs_differ=new.programs_sha256 != deployed.programs_sha256,
            qubits_differ=frame.placement.qubit_ids != deployed.frame.placement.qubit_ids,
            only_options_differ=is_same_frame(
                frame, with_tonights_options(deployed.frame, frame, self._request)
            ),
            is_ruled_out=bool(frame.previous and frame.previous.is_forced)
            or not is_same_memory(frame, deployed.frame),
            has_dead_part=bool(dead),
            has_new_dead_part=not dead.issubset(deployed_record.dead_parts),
            is_held=self._is_held(deployed_record, deployed.frame, frame),
            is_repeat=self._night.figures_sha256 == deployed_record.figures_sha256,
        )

    def _is_held(self, deployed_record: Night, deployed: Frame, new: Frame) -> bool:
        """Return whether a rollback holds on tonight's calibration and options."""
        if self._night.inputs_sha256 in deployed_record.held_on:
            return True
        # Release 0.4 saved the calibration's hash alone, so the options are compared with the frame's own.
        names = ("rounds", "decoupling", "readout", "method", "objective", "space")
        return self._night.calibration_sha256 in deployed_record.held_on and all(
            getattr(deployed.options, name) == getattr(new.options, name) for name in names
        )

    def _keep_deployed_files(self, *, is_held: bool) -> Night:
        """Discard tonight's frame, and publish the deployed files again.

        `is_held` gives the reason: True if a rollback holds, and False if tonight's inputs are a repeat.
        """
        deployed_record, deployed = self._deployed_record, self._deployed
        assert deployed_record is not None and deployed is not None
        reason = (
            "a rollback restored these programs, and the calibration and the options have not changed"
            if is_held
            else "the deployed frame was chosen with the same calibration values and options"
        )
        self._record(action="kept", reason=reason, held_on=deployed_record.held_on)
        return self._publish_again(deployed_record, deployed)

    def _publish_with_deployed_programs(self, new: Deployment) -> Night:
        """Publish tonight's frame and stim circuits, with the deployed programs byte for byte."""
        deployed_record, deployed = self._deployed_record, self._deployed
        assert deployed_record is not None and deployed is not None
        input_hashes = dict.fromkeys((*deployed_record.calibrations, self._night.inputs_sha256))
        self._record(
            before=deployed_record.before, calibrations=tuple(input_hashes)[-_MAX_REMEMBERED_INPUTS:]
        )
        self._record(**score_fields(new.frame, *self._rates_of_programs(new.frame)))
        best = best_since_news(self._history, self._night)
        if best and (self._night.score_over(best) or 0) >= MUCH_WORSE_FACTOR:
            reason = f"the chip has got much worse since night {best.night}, but {self._night.reason}"
            old, _ = saved_frame(self._folder, best.night) or (deployed.frame, None)
            news = news_of(self._night, f"Kept the deployed frame: {reason}.", best, old, new.frame)
            self._record(reason=reason, news=news)
        return self._publish(new.with_programs_of(deployed))

    def _check_and_publish_change(self, new: Deployment, change: Decision, outcome: Outcome) -> Night:
        """Run the harm check on new programs, and publish them unless the check blocks them."""
        deployed_record = self._deployed_record
        frame = new.frame
        old = self._deployed.frame if self._deployed else None
        rival = None if outcome.rival == "css" else old
        if old and outcome.rival == "deployed with tonight's options":
            rival = with_tonights_options(old, frame, self._request)
        finding = check_harm(frame, rival, self._request, self._warn)
        if finding.is_harmful and outcome.may_be_blocked:
            self._record(action="blocked", reason=finding.text)
            what = f"Blocked: {finding.text}. Not deployed: {change}"
            self._record(news=news_of(self._night, what, deployed_record, old, frame))
            self._finish_record()
            self._folder.append_to_history(self._night)
            return self._night
        self._record(
            before=deployed_record and deployed_record.night, calibrations=(self._night.inputs_sha256,)
        )
        self._record(**score_fields(frame, *self._rates_of_programs(frame)))
        checked = f"Harm check: {finding.text}."
        if finding.is_harmful:
            cause = "the old frame cannot stay" if rival is None else "only options or durations have changed"
            checked += f" It is deployed anyway, because {cause}."
        self._record(news=(*news_of(self._night, str(change), deployed_record, old, frame), checked))
        return self._publish(new)

    def _rates_of_programs(self, frame: Frame) -> tuple[ClassRates, ClassRates]:
        """Return the published programs' expected failure rates per round: with the frame, and undeformed.

        A frame that was chosen for a steady round is published as a short memory, whose rounds fail at
        another rate.
        """
        if frame.device_score and not frame.options.rounds:
            rounds = circuits_of_frame(frame).usual_rounds
            forecast = forecast_for_length(frame, rounds, self._request.workers, self._request.progress)
            if forecast.is_rate:
                return forecast.framed, forecast.undeformed
        return rates_per_round(frame)

    def _roll_back(self) -> Night:
        """Restore the deployment from before the last change, and keep it until the inputs change."""
        request = self._request
        unused = [entry.name for entry in fields(CompileOptions) if entry.metadata["option"].group]
        self._warn(*unused_flags(request, [*unused, "check_shots"], "a normal night"))
        deployed_record = self._history.record_of(self._history.deployed)
        earlier = self._folder.record_of(deployed_record.before, self._history) if deployed_record else None
        if deployed_record is None or deployed_record.before is None:
            raise ChameleonError(
                f"{self._folder.path}: no earlier deployment is recorded, so there is none to restore"
            )
        if earlier is None or (saved := saved_deployment(self._folder, earlier)) is None:
            raise ChameleonError(
                f"{self._folder.night_folder(deployed_record.before)}: this night's frame is gone, so its "
                "programs cannot be restored; restore the folder"
            )
        restored, _ = saved
        reason = (
            f"the deployment of night {earlier.night} is restored, in place of that of night "
            f"{deployed_record.night}"
        )
        if dead := self._dead_parts(restored):
            self._warn(Doubt(f"the restored programs use {_describe_dead_parts(dead)}"))
        # The newest calibration may have come with a night that was blocked or refused.
        options = [each.options_sha256 for each in self._history.nights if each.options_sha256][-1:]
        latest = [digest([self._known.sha256, each]) for each in options if self._known]
        self._record(
            action="rolled-back",
            reason=reason,
            news=(f"Night {self._night.night}. Rolled back: {reason}.",),
            held_on=tuple(dict.fromkeys((*deployed_record.held_on, *deployed_record.calibrations, *latest))),
        )
        return self._publish_again(earlier, restored)

    def _publish_again(self, earlier: Night, deployment: Deployment) -> Night:
        """Publish an earlier night's files as tonight's. Only here may the programs use a dead part."""
        self._record(**{name: getattr(earlier, name) for name in DEPLOYMENT_FIELDS})
        self._record(dead_parts=tuple(map(part_id, self._dead_parts(deployment))))
        return self._publish(deployment)

    def _publish(self, deployment: Deployment) -> Night:
        """Check the files themselves one last time, make them the current ones, and record the night."""
        if damaged := deployment.damaged_files():
            raise ChameleonError(f"tonight's {listing(damaged)} would be incomplete, so nothing is published")
        dead = self._dead_parts(deployment)
        unwarned = {part: why for part, why in dead.items() if part_id(part) not in self._night.dead_parts}
        if unwarned:
            other_remedy = ", or give --allow-uncalibrated" if UNCALIBRATED in unwarned.values() else ""
            raise ChameleonError(
                f"tonight's programs would use {_describe_dead_parts(unwarned)}, so they are not published; "
                f"choose other qubits or a smaller code{other_remedy}"
            )
        self._record(deployed=self._night.night, file_hashes=deployment.file_hashes)
        self._finish_record()
        self._folder.deploy(self._night, deployment.files)
        # If this write fails, the next job recovers the record from night.json.
        with contextlib.suppress(ChameleonError):
            self._folder.append_to_history(self._night)
        return self._night

    def _finish_record(self) -> None:
        """Add the earlier news, and the warnings that put the result in doubt, to tonight's record."""
        self._record(news=tuple(dict.fromkeys((*self._earlier_news, *self._night.news))))
        self._record(doubts=tuple(each for each in self._warn.messages if isinstance(each, Doubt)))
        self._record(new_doubts=new_doubts(self._history, self._night))

    def _refuse(self, reason: str) -> Night:
        """Record a night that published nothing because of bad input, or of a full disk."""
        if dead := self._dead_parts(self._deployed):
            reason += f". The deployed programs still use {_describe_dead_parts(dead)}"
        self._record(
            action="refused",
            reason=reason,
            news=tuple(self._earlier_news),
            deployed=self._history.deployed,
            dead_parts=tuple(map(part_id, dead)),
            score=None,
            undeformed_score=None,
            frame_score=None,
            file_hashes=(),
        )
        # Report the original error, and not a failure to write the history.
        with contextlib.suppress(ChameleonError):
            self._folder.append_to_history(self._night)
        return self._night


def _decision_with_action(proposed: Decision, action: str) -> Decision:
    """Return the compiler's decision with the night's own `action`, and a reason that suits it.

    The two can differ, since the compiler compares frames and the night compares the programs that they give.
    """
    if action == proposed.action:
        return proposed
    if action == "kept":
        return Decision(action=action, reason="tonight's frame gives the same programs")
    if proposed.changed:
        return replace(proposed, action=action)
    cause = (
        "the frame's gates stay, but the circuit, or the chip's durations, native gates or qubit numbers, "
        "give other instructions"
    )
    return Decision(action=action, reason=cause)


def _describe_dead_parts(dead: dict[Part, str]) -> str:
    named = listing((f"{part_name(part)} ({why})" for part, why in dead.items()), 8)
    return f"{'a dead part' if len(dead) == 1 else 'dead parts'}: {named}"
