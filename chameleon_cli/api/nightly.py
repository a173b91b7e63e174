"""One unattended night: compile against the deployed frame, gate a change, publish it and keep a record."""

import contextlib
import os
import statistics
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from chameleon_cli.api.compiling.compile import compile_request
from chameleon_cli.api.compiling.compiled_frame import CompiledFrame
from chameleon_cli.api.exporting import memory_to_export, memory_to_run, program_for_qiskit, program_text
from chameleon_cli.api.inputs.calibrations import Calibration, load_calibration
from chameleon_cli.api.learning.learn import learn
from chameleon_cli.api.options.compiling import CompileOptions, CompileRequest, NightlyRequest
from chameleon_cli.api.options.declaring import takes, values_for
from chameleon_cli.api.options.shared import FreshReading, NoiseOptions, Reading
from chameleon_cli.api.validating.validate import validate
from chameleon_cli.circuits.memory.from_frame import has_device_noise
from chameleon_cli.circuits.memory.making import circuits_of_frame
from chameleon_cli.circuits.writers.kits import qpy_bytes
from chameleon_cli.circuits.writers.stim_text import stim_text
from chameleon_cli.compiler.compile import forecast_for_length
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gains import ClassRates, rates_per_round
from chameleon_cli.frames.reading import read_frame
from chameleon_cli.frames.writing import frame_text
from chameleon_cli.nights.folder import StateFolder
from chameleon_cli.nights.news import MUCH_WORSE, best_since_news, new_doubts, news_of, scores_of
from chameleon_cli.nights.record import History, Night
from chameleon_cli.support.errors import ChameleonError, counted, listing, quoted
from chameleon_cli.support.files import display_name
from chameleon_cli.support.progress import Doubt, Warnings

_GATE_FAILURES = 2000
_GATE_SHOTS = 200_000
_REMEMBERED = 20
"""Of the calibrations that one deployment was judged on."""


class RefusedNightError(ChameleonError):
    """Bad input to a night, with the record that was made of it."""

    def __init__(self, night: Night) -> None:
        super().__init__(night.reason)
        self.night = night


@takes(NightlyRequest)
def nightly(request: NightlyRequest) -> Night:
    """Run one night of a cron job. The keywords are the flags of `chameleon nightly`.

    A refused night is recorded, and then raises `ChameleonError`. A blocked one returns.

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
    if request.rollback and (request.calibration or request.measurements is not None):
        raise ChameleonError("--rollback reads no calibration and no bits; give it with --state alone")
    folder = StateFolder(Path(request.state))
    if request.rollback:
        folder.history()
    with folder.opened() as history:
        job = _Job(request, folder, history)
        return job.roll_back() if request.rollback else job.run()


class _Job:
    """`night` gathers the record as it becomes known, so that a refused night says how far it got."""

    def __init__(self, request: NightlyRequest, folder: StateFolder, history: History) -> None:
        self._request = request
        self._folder = folder
        self._history = history
        self._warn = Warnings(request.on_warning)
        self._by_id = {each.night: each for each in history.nights}
        deployed = history.nights[-1].deployed if history.nights else None
        self._standing = self._by_id.get(deployed or "")
        self._about_the_check: list[str] = []
        now = datetime.now(UTC)
        self._night = Night(
            night=folder.new_id(history, now),
            time=now.isoformat(timespec="seconds"),
            action="refused",
            reason="",
            deployed=deployed,
        )

    def _note(self, **facts: Any) -> None:
        self._night = replace(self._night, **facts)

    def run(self) -> Night:
        try:
            return self._decide()
        except ChameleonError as error:
            self._note(
                action="refused", reason=str(error), news=(), deployed=self._standing and self._standing.night
            )
            self._note(score=None, undeformed_score=None)
            # On a full disk, the first error is the one to tell.
            with contextlib.suppress(ChameleonError):
                self._folder.add(self._night)
            raise RefusedNightError(self._night) from None

    def _decide(self) -> Night:
        chip = self._tonights_chip()
        standing = self._standing
        if standing and self._night.calibration_sha256 in standing.held_on:
            self._note(
                action="kept", reason="it was rolled back to, and the calibration has not changed since"
            )
            return self._deploy_again(standing, standing.held_on)
        old = read_frame(self._folder.current / "frame.json") if standing else None
        frame = self._compiled(chip, old)
        assert frame.previous is not None
        files = _files_of(frame, self._warn)
        self._note(action=frame.previous.action, reason=frame.previous.reason)
        if frame.previous.changed and (harm := self._harm(frame, old)):
            self._note(action="blocked", reason=harm)
            self._note(
                news=news_of(
                    self._night, f"Blocked: {harm}. Not deployed: {frame.previous}", standing, old, frame
                )
            )
            return self._recorded(None)
        self._note(**scores_of(frame, *self._rates_of_programs(frame)))
        if frame.previous.changed:
            self._note(before=standing and standing.night, calibrations=(self._night.calibration_sha256,))
            self._note(
                news=(
                    *news_of(self._night, str(frame.previous), standing, old, frame),
                    *self._about_the_check,
                )
            )
        elif standing:
            judged_on = dict.fromkeys((*standing.calibrations, self._night.calibration_sha256))
            self._note(before=standing.before, calibrations=tuple(judged_on)[-_REMEMBERED:])
            self._tell_of_a_decline(old, frame)
        return self._recorded(files)

    def _tonights_chip(self) -> Calibration:
        request = self._request
        if (request.measurements is None) != (request.night is None):
            raise ChameleonError(
                "--measurements and --night go together; name the night whose programs gave the bits"
            )
        if request.calibration is None and request.night is None:
            raise ChameleonError("no calibration is given; name one, or pass --rollback")
        chip = None
        if request.calibration is not None:
            if not isinstance(request.calibration, Calibration):
                self._note(calibration=display_name(os.fspath(request.calibration)))
            chip = load_calibration(request.calibration, **values_for(FreshReading, request))
            self._warn(*chip.warnings)
        if request.night is not None:
            chip = self._learned(request.night, chip)
        assert chip is not None
        device = chip._device
        date = device.dates.latest
        name = self._night.calibration or device.name
        self._note(
            calibration=name, calibrated_at=date and date.isoformat(), calibration_sha256=device.digest
        )
        return chip

    def _learned(self, night: str, prior: Calibration | None) -> Calibration:
        """The bits are read against that night's own frame, whatever has been deployed since."""
        ran = self._by_id.get(night)
        if ran is None or ran.deployed is None:
            known = listing((each.night for each in reversed(self._history.nights) if each.deployed), 3)
            raise ChameleonError(
                f"--night {quoted(night)} names no night with programs; the latest are {known or 'none'}"
            )
        self._folder.files_of(ran.deployed)
        frame = read_frame(self._folder.of_night(ran.deployed) / "frame.json")
        learned = learn(
            frame,
            measurements=self._request.measurements,
            calibration=prior,
            progress=self._request.progress,
            on_warning=self._warn,
        )
        x, z = (
            statistics.fmean([run.per_round or 0.0 for run in learned.runs if run.basis == basis] or [0.0])
            for basis in "zx"
        )
        self._note(
            measured_night=night,
            measured_rate=frame.objective.of(x, z),
            measured_rounds=learned.runs[0].rounds,
        )
        return learned

    def _compiled(self, chip: Calibration, old: Frame | None) -> CompiledFrame:
        options = values_for(CompileOptions, self._request) | vars(Reading())
        if self._request.night is None:
            options["max_age"] = None
        options["on_warning"] = self._warn
        request = CompileRequest(chip, previous=old or self._folder.current / "frame.json", **options)
        return compile_request(request, has_later_use_for_decoder=True)

    def _rates_of_programs(self, frame: Frame) -> tuple[ClassRates, ClassRates]:
        """Return the rates a round, with the frame and with none, that the published programs should show.

        A frame that was chosen for a steady round is published as a short memory, whose rounds differ.
        """
        if frame.device_score and not frame.options.rounds:
            rounds = circuits_of_frame(frame).usual_rounds
            forecast = forecast_for_length(frame, rounds, self._request.workers, self._request.progress)
            if forecast.is_rate:
                return forecast.framed, forecast.plain
        return rates_per_round(frame)

    def _harm(self, frame: Frame, old: Frame | None) -> str | None:
        """Why the new frame must not be deployed. Both frames get tonight's pulses, which the user chose."""
        rival = old and replace(old, options=replace(old.options, decoupling=frame.options.decoupling))
        request = self._request
        result = validate(
            frame,
            against=[rival or "css"],
            noise="auto",
            long_memory=True,
            type_a="off",
            max_errors=_GATE_FAILURES,
            max_shots=_GATE_SHOTS,
            decoder=request.decoder,
            seed=request.seed,
            workers=request.workers,
            progress=request.progress,
        )
        if result.shortened_from:
            self._about_the_check.append(
                f"The harm check was shortened to {counted(result.noise.rounds, 'round')}, since "
                f"{result.shortened_from} would saturate."
            )
        if result.is_saturated:
            self._warn(Doubt("the memory is saturated, so the harm check cannot show a gain or a harm"))
        if not result.harm_shown:
            return None
        (comparison,) = result.comparisons
        more = "more" if comparison.gain is None else f"{-comparison.gain:.0%} more"
        return (
            f"simulated for {counted(result.noise.rounds, 'round')}, the new frame fails {more} often than "
            + ("the deployed one" if old else "none")
        )

    def _tell_of_a_decline(self, old: Frame | None, frame: Frame) -> None:
        best = best_since_news(self._history, self._night)
        if best is None or (self._night.score or 0) < MUCH_WORSE * (best.score or 0):
            return
        if (path := self._folder.of_night(best.night) / "frame.json").is_file():
            old = read_frame(path)
        self._note(reason=f"the chip has got much worse since night {best.night}, but {self._night.reason}")
        self._note(
            news=news_of(self._night, f"Kept the deployed frame: {self._night.reason}.", best, old, frame)
        )

    def _recorded(self, files: Mapping[str, bytes] | None) -> Night:
        """Deploy these files, if there are any, and add the night to the history."""
        self._note(doubts=tuple(each for each in self._warn.messages if isinstance(each, Doubt)))
        self._note(new_doubts=new_doubts(self._history, self._night))
        if files is None:
            self._folder.add(self._night)
            return self._night
        self._note(deployed=self._night.night)
        self._folder.deploy(self._night, files)
        # The night's own folder holds its record, so the next job can still add it.
        with contextlib.suppress(ChameleonError):
            self._folder.add(self._night)
        return self._night

    def _deploy_again(self, earlier: Night, held_on: tuple[str, ...]) -> Night:
        inherited = (
            "code",
            "score",
            "undeformed_score",
            "is_rate",
            "rounds",
            "observables",
            "before",
            "calibrations",
        )
        self._note(held_on=held_on, **{name: getattr(earlier, name) for name in inherited})
        return self._recorded(self._folder.files_of(earlier.night))

    def roll_back(self) -> Night:
        standing = self._standing
        earlier = self._by_id.get(standing.before or "") if standing else None
        if standing is None or earlier is None:
            raise ChameleonError(
                f"{self._folder.path}: no earlier deployment is recorded, so there is none to restore"
            )
        reason = (
            f"the deployment of night {earlier.night} is restored, in place of that of night {standing.night}"
        )
        self._note(
            action="rolled-back", reason=reason, news=(f"Night {self._night.night}. Rolled back: {reason}.",)
        )
        return self._deploy_again(earlier, (*standing.held_on, *standing.calibrations))


def _files_of(frame: Frame, warn: Warnings) -> dict[str, bytes]:
    """The frame, and for each basis its program and the same as a noisy stim circuit."""
    files = {"frame.json": frame_text(frame).encode()}
    for kind in circuits_of_frame(frame).classes:
        basis = kind.other
        program = memory_to_run(frame, basis, None, warn)
        if program.controls.is_fast:
            files[f"{basis}.qpy"] = qpy_bytes(program_for_qiskit(frame, program, warn))
        else:
            files[f"{basis}.qasm"] = program_text(frame, program, warn).encode()
        noise = NoiseOptions(noise="device" if has_device_noise(frame) else "circuit")
        memory = replace(memory_to_export(frame, basis, noise, warn), drops_resets=program.drops_resets)
        files[f"{basis}.stim"] = stim_text(frame, memory).encode()
    return files
