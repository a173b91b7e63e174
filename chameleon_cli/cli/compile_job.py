"""The steps of `chameleon compile`, from its arguments to the file and the summary."""

import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.calibration.device import Device, Settings
from chameleon_cli.calibration.load import check_age, load_device, parse_age
from chameleon_cli.cli.output import Output
from chameleon_cli.cli.show_frame import show_decision, show_frame, show_random_search
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.load import load_code
from chameleon_cli.compiler.compile import compile_frame
from chameleon_cli.compiler.nightly import DEFAULT_MIN_GAIN, FIRST_NIGHT, recompile
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement import candidate_patches, coupler_names
from chameleon_cli.compiler.scorer import Scorer
from chameleon_cli.compiler.warm import load_kernels
from chameleon_cli.frames.file import frame_to_document, read_frame, write_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.cache import for_code
from chameleon_cli.lut.store import read_lut
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.errors import ChameleonError, listing


@dataclass(frozen=True, kw_only=True)
class CompileJob:
    calibration: str
    settings: Settings
    resample: float | None
    max_age: str | None
    code: str | None
    lut: str | None
    max_weight: int | None
    scorer: str
    qubits: tuple[str, ...] | None
    allow_uncalibrated: bool
    options: Options
    previous: Path | None
    min_gain: float | None
    candidates: int
    selection_shots: int | None
    decoder: str | None
    workers: int | None
    output: Output
    _cdsc_reports: dict[bytes, dict[str, Any]] = field(default_factory=dict)

    def run(self, destination: Path) -> None:
        started = time.perf_counter()
        code, lut = self._code_and_lut()
        device = self._device(code)
        deployed = self._deployed(code)
        where: dict[str, Any] = {"qubits": self.qubits, "allow_uncalibrated": self.allow_uncalibrated}
        # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
        patches = [] if deployed else candidate_patches(device, code, **where)
        with self.output.progress() as progress:
            scorer = (
                Scorer.from_lut(lut)
                if lut
                else Scorer.from_code(code, max_weight=self.max_weight, kind=self.scorer, progress=progress)
            )
        load_kernels()
        load_seconds = time.perf_counter() - started
        chooser = (
            (lambda rates: self._random_search(scorer.code, rates)) if self.options.method == "cdsc" else None
        )
        if deployed:
            min_gain = DEFAULT_MIN_GAIN if self.min_gain is None else self.min_gain
            compiled, decision = recompile(
                scorer, device, deployed, self.options, min_gain=min_gain, chooser=chooser, **where
            )
        else:
            compiled, decision = compile_frame(scorer, device, patches, self.options, chooser), FIRST_NIGHT
        frame = compiled.frame
        if cdsc := self._cdsc_reports.get(frame.rates.tobytes() + frame.gates.tobytes()):
            frame = replace(
                frame,
                options={
                    **frame.options,
                    **{key: cdsc[key] for key in ("candidates", "selection_shots", "decoder")},
                },
            )
        write_frame(frame, destination)

        self._warn(frame, device)
        timing = {
            "load_seconds": load_seconds,
            "search_seconds": compiled.search_seconds,
            "certificate_seconds": compiled.certificate_seconds,
        }
        extras: dict[str, Any] = {"timing": timing, "placements_considered": compiled.placements}
        extras["excluded"] = [{"id": qubit, "reason": reason} for qubit, reason in device.excluded.items()]
        show_frame(self.output, frame, device, compiled.placements)
        if cdsc:
            extras["cdsc"] = cdsc
            show_random_search(self.output, cdsc)
        if self.previous:
            extras["previous"] = {"changed": decision.changed, **asdict(decision)}
            show_decision(self.output, decision, destination)
        self.output.line(
            f"Wrote {destination}. Measure its error rate with: chameleon validate {destination}"
        )
        if self.output.as_json:
            self.output.document(frame_to_document(frame) | extras)

    def _code_and_lut(self) -> tuple[CssCode, Lut | None]:
        code = None if self.code is None else load_code(self.code)
        if self.lut is None:
            assert code is not None
            return code, None
        lut = read_lut(self.lut, code)
        if self.scorer not in ("auto", "table"):
            raise ChameleonError("--lut is a table, so --scorer does not apply; drop one of them")
        if self.max_weight is not None:
            lut = lut.truncated(self.max_weight)
        lut = lut if code is None else for_code(lut, code)
        return lut.code, lut

    def _device(self, code: CssCode) -> Device:
        device = load_device(
            self.calibration, self.settings, n=code.n, rate=self.resample, seed=self.options.seed
        )
        if self.max_age is not None:
            check_age(device, self.calibration, parse_age(self.max_age))
        return device

    def _deployed(self, code: CssCode) -> Frame | None:
        if self.previous is None or not self.previous.exists():
            return None
        frame = read_frame(self.previous)
        if (frame.code.n, frame.code.x_checks, frame.code.z_checks) != (code.n, code.x_checks, code.z_checks):
            raise ChameleonError(
                f"{self.previous}: this frame is for {frame.code.name}, with other checks than {code.name}; "
                "drop --previous to start afresh"
            )
        return frame

    def _random_search(self, code: CssCode, rates: np.ndarray) -> np.ndarray:
        from chameleon_cli.cli.random_search import select_and_measure, selection_budget
        from chameleon_cli.simulation.cdsc import RandomSearch
        from chameleon_cli.simulation.decoders import DecoderChoice
        from chameleon_cli.simulation.noise import Noise
        from chameleon_cli.simulation.pools import open_pool

        search = RandomSearch(
            code=code,
            rates=rates,
            noise=Noise.from_choices(code, rates),
            decoder=DecoderChoice.for_code(code, self.decoder),
            objective=self.options.objective,
            space=self.options.space,
            candidates=self.candidates,
            seed=self.options.seed,
        )
        with open_pool(self.workers) as pool, self.output.progress() as progress:
            gates, report = select_and_measure(
                search, selection_budget(search, self.selection_shots), pool, progress
            )
        self._cdsc_reports[rates.tobytes() + gates.tobytes()] = report
        return gates

    def _warn(self, frame: Frame, device: Device) -> None:
        warn = self.output.warn
        warn(*device.notes)
        if device.excluded:
            warn(
                f"{len(device.excluded)} qubit(s) left out: "
                f"{listing(f'{qubit} ({why})' for qubit, why in device.excluded.items())}"
            )
        if couplers := coupler_names(frame.placement.uncalibrated_couplers):
            warn(f"the patch uses {len(couplers)} uncalibrated coupler(s): {', '.join(couplers)}")
        if frame.placement.ancillas and device.couplers is None:
            warn("the calibration lists no couplers, so neighbouring qubits are taken to be coupled")
        if frame.options["operators"] == "sampled":
            warn(
                "the LUT is sampled and may be incomplete; the scores and the bound cover only its operators"
            )
        if (
            self.options.prove_seconds is not None
            and not frame.score["optimal"]
            and self.options.method == "anneal"
            and not frame.score["margin_kept_binary"]
        ):
            warn(
                "optimality was not proved; the bound given still holds, "
                "and a longer --time-limit may tighten it"
            )
