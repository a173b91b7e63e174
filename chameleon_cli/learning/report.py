"""What `learn` returns: the learned calibration, and how well it explains the runs."""

import os
from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import dead_parts_among
from chameleon_cli.calibration.readers import own_documents
from chameleon_cli.circuits.noise.leakage import lasting_chances
from chameleon_cli.learning.fit import Fit
from chameleon_cli.learning.model_check import RunReport
from chameleon_cli.learning.runs import Parameter
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.qubits import RATE_NAMES, coupler_name
from chameleon_cli.support.summary import Line, Summary, TextTable, rate
from chameleon_cli.support.text import to_json

_KEYS = own_documents.ERROR_KEYS | dict(zip(("idle_x", "idle_y", "idle_z"), RATE_NAMES, strict=True))
_WORDS = {
    "idle_x": "waiting pX",
    "idle_y": "waiting pY",
    "idle_z": "waiting pZ",
    "readout": "readout",
    "two_qubit": "two-qubit gate",
    "one_qubit": "pulse",
    "reset": "reset",
    "start": "start of a shot",
}
_SURPRISES = 8
_SIGNIFICANT = 3
"""Standard errors."""


def _part(parameter: Parameter) -> str:
    _, ends = parameter
    return coupler_name(*ends) if len(ends) == 2 else ends[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class FitReport:
    """A fit with the chip that it gives. `prior` names the calibration that it started from, if any."""

    device: Device
    fit: Fit
    prior: str | None
    runs: tuple[RunReport, ...]
    seconds: dict[str, float]

    @cached_property
    def _chip(self) -> dict[str, Any]:
        """The chip's document, with what the fit knows written beside each tried part."""
        document = own_documents.chip_document(self.device)
        qubits = {record["id"]: record for record in document["qubits"]}
        couplers = {record["id"]: record for record in document["coupler_errors"]}
        fit = self.fit
        for parameter, error, is_seen in zip(fit.parameters, fit.errors.tolist(), fit.is_seen, strict=True):
            record = (couplers if parameter[0] == "two_qubit" else qubits).get(_part(parameter), {})
            record.setdefault("uncertainty", {})[_KEYS[parameter[0]]] = error
            record.setdefault("unseen", []).extend([] if is_seen else [_KEYS[parameter[0]]])
        return document

    def _surprises(self) -> list[dict[str, Any]]:
        """The parameters that moved furthest from their calibration, and by more than their uncertainty."""
        fit = self.fit
        moved = np.abs(fit.strengths - fit.listed)
        is_working = [
            not dead_parts_among(self.device, [frozenset(ends)]) and self.device.rates.keys() >= set(ends)
            for _, ends in fit.parameters
        ]
        is_real = fit.is_seen & is_working & (moved > _SIGNIFICANT * fit.errors) & (self.prior is not None)
        largest = sorted(np.flatnonzero(is_real).tolist(), key=lambda at: -moved[at])[:_SURPRISES]
        return [
            {
                "id": _part(fit.parameters[at]),
                "kind": fit.parameters[at][0],
                "calibration": float(fit.listed[at]),
                "learned": float(fit.strengths[at]),
                "uncertainty": float(fit.errors[at]),
            }
            for at in largest
        ]

    @property
    def _dead_parts(self) -> list[str]:
        return list(dict.fromkeys(part for run in self.runs for part in run.dead_parts))

    def _leaked_share(self) -> float:
        """Of the tried qubits, the share that is leaked at the end of the longest run."""
        learned = self.device.learned
        lasting = lasting_chances(learned.leak_rounds, max(run.rounds for run in self.runs))
        return float(np.mean(learned.leak_rates or [0]) * lasting.sum())

    def _leakage_lines(self) -> Summary:
        learned = self.device.learned
        lines = []
        if learned.hot_share:
            lines.append(
                f"{learned.hot_share:.0%} of shots are hot, with {learned.hot_factor:.2g} times the noise."
            )
        if any(learned.leak_rates):
            lines.append(
                f"{self._leaked_share():.2%} of qubits are leaked by the last round, and a leak lasts about "
                f"{learned.leak_rounds:.2g} rounds."
            )
        if lines:
            lines.append(
                "The parameters below are of quiet shots with no leak. Predictions include the rest."
            )
        return list(map(Line, lines))

    def _results(self) -> dict[str, Any]:
        runs = [{key: value for key, value in asdict(run).items() if key != "detectors"} for run in self.runs]
        return {
            "prior": self.prior,
            "runs": runs,
            "hot_share": self.device.learned.hot_share,
            "hot_factor": self.device.learned.hot_factor,
            "leaked_share": self._leaked_share(),
            "factors": self.fit.factors,
            "differences": self._surprises(),
            "dead_parts": self._dead_parts,
        }

    def report(self) -> dict[str, Any]:
        """Only the tried parts, and the results."""
        tried = {
            key: [each for each in self._chip[key] if "unseen" in each]
            for key in ("qubits", "coupler_errors")
        }
        return tried | self._results() | {"timing": self.seconds}

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.text())

    def text(self) -> str:
        head = {"format": own_documents.FORMAT, "version": own_documents.VERSION}
        return to_json(head | self._chip | {"learned": self._results()}) + "\n"

    def summary(self) -> Summary:
        kinds = Counter(kind for kind, _ in self.fit.parameters)
        shots = sum(run.shots for run in self.runs)
        title = (
            f"Learned {counted(kinds['readout'], 'qubit')} and {counted(kinds['two_qubit'], 'coupler')} "
            f"from {shots:,} shots in {counted(len(self.runs), 'run')}."
        )
        parts: Summary = [Line(title, "bold"), Line(), self._runs_table(), *self._leakage_lines()]
        if dead := self._dead_parts:
            left_out = counted(sum(run.detectors_left_out for run in self.runs), "detector")
            parts.append(Line(f"Marked as dead: {listing(dead, 20)}. The fit leaves out {left_out}.", "red"))
        parts += [Line(), self._kinds_table()]
        parts.append(
            Line("An unseen parameter keeps its starting value, scaled as the rest of its kind.", "dim")
        )
        if surprises := self._surprises():
            rows = [
                (
                    each["id"],
                    _WORDS[each["kind"]],
                    rate(each["calibration"]),
                    f"{rate(each['learned'])} ± {rate(each['uncertainty'], 1)}",
                )
                for each in surprises
            ]
            parts += [Line(), Line(f"Furthest from {self.prior}", "bold")]
            parts.append(TextTable(("part", "parameter", "calibration", "learned"), rows, left=2))
        if untried := len(self.device.rates.keys() - {ends[0] for _, ends in self.fit.parameters}):
            parts.append(Line(f"{counted(untried, 'untried qubit')} followed the tried ones of the chip."))
        return parts

    def _runs_table(self) -> TextTable:
        rows = []
        for run in self.runs:
            measured = ["-", "-"]
            if run.ler is not None:
                measured = [f"{run.ler:#.3g} [{run.low:#.3g}, {run.high:#.3g}]", f"{run.per_round:#.3g}"]
            rows.append(
                (
                    run.name,
                    f"{run.shots:,}",
                    str(run.rounds),
                    measured[0],
                    f"{run.predicted_ler:#.3g}",
                    measured[1],
                    f"{run.predicted_per_round:#.3g}",
                    f"{run.detection_fraction:.2%}",
                    f"{run.predicted_detection_fraction:.2%}",
                    f"{run.misfit_share:.0%}",
                )
            )
        headers = (
            "run",
            "shots",
            "rounds",
            "failure rate",
            "model",
            "per round",
            "model",
            "detections",
            "model",
            "misfit",
        )
        return TextTable(headers, rows)

    def _kinds_table(self) -> TextTable:
        """A kind's typical value is that of its seen parameters, unless they are few."""
        fit = self.fit
        kinds = np.array([kind for kind, _ in fit.parameters])
        rows = []
        for kind, words in _WORDS.items():
            is_kind = kinds == kind
            shown = is_kind & fit.is_seen if fit.is_seen[is_kind].mean() > 0.2 else is_kind
            listed = rate(float(np.median(fit.listed[shown]))) if self.prior else "-"
            learned, error = (float(np.median(values[shown])) for values in (fit.strengths, fit.errors))
            unseen = f"{np.sum(is_kind & ~fit.is_seen)} of {is_kind.sum()}"
            rows.append((words, listed, f"{rate(learned)} ± {rate(error, 1)}", unseen))
        return TextTable(("median parameter", "calibration", "learned", "unseen"), rows)
