"""The result of `learn` in its three forms: the learned calibration's file, its JSON, and its summary."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.dead_parts import dead_parts_among
from chameleon_cli.calibration.readers import own_documents
from chameleon_cli.circuits.noise.leakage import leak_survival_probabilities
from chameleon_cli.circuits.noise.parameters import IDLE, QUBIT_KINDS, idle_rates, probability_of
from chameleon_cli.learning.fit import Fit
from chameleon_cli.learning.model_check import RunReport
from chameleon_cli.learning.runs import Parameter
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.qubits import RATE_NAMES, coupler_name
from chameleon_cli.support.summary import Line, Summary, TextTable, format_rate
from chameleon_cli.support.text import to_json

_JSON_KEYS = own_documents.ERROR_KEYS | dict(zip(("idle_x", "idle_y", "idle_z"), RATE_NAMES, strict=True))
_KIND_LABELS = {
    "idle_x": "idle pX",
    "idle_y": "idle pY",
    "idle_z": "idle pZ",
    "readout": "readout",
    "two_qubit": "two-qubit gate",
    "one_qubit": "pulse",
    "reset": "reset",
    "start": "start of a shot",
}
_MAX_DIFFERENCES = 8
"""The report lists at most this many parameters that differ from the calibration, to stay short."""
_SIGNIFICANT_STANDARD_ERRORS = 3
"""A parameter is listed only if it differs from the calibration by this many standard errors."""
_MIN_SEEN_FRACTION = 0.2
"""If over this fraction of one kind of parameter were seen, the summary's median leaves out the unseen."""


def _part_id(parameter: Parameter) -> str:
    _, ends = parameter
    return coupler_name(*ends) if len(ends) == 2 else ends[0]


def _as_probabilities(parameters: Sequence[Parameter], strengths: np.ndarray) -> np.ndarray:
    """Return the fit's strengths as probabilities, which is how a calibration gives the same parameters."""
    strength_of = dict(zip(parameters, strengths, strict=True))
    idle_kinds = QUBIT_KINDS[IDLE]
    probabilities = []
    for (kind, ends), strength in strength_of.items():
        if kind in idle_kinds:
            rates = idle_rates(np.array([strength_of[each, ends] for each in idle_kinds]))
            probabilities.append(rates[idle_kinds.index(kind)])
        else:
            probabilities.append(probability_of(kind, strength))
    return np.array(probabilities)


@dataclass(frozen=True, kw_only=True, eq=False)
class FitReport:
    """A fit, with the chip that it gives and its check against each run.

    Attributes:
        device: The learned chip.
        prior: The name of the calibration that learning started from, if any.
        seconds: How long the fit and the check took, under the keys of the JSON's "timing".
    """

    device: Device
    fit: Fit
    prior: str | None
    runs: tuple[RunReport, ...]
    seconds: dict[str, float]

    @cached_property
    def _chip_document(self) -> dict[str, Any]:
        """The chip as JSON, with two more keys on each part that a run used.

        "uncertainty" has each parameter's `Fit.errors`. "unseen" lists those that the bits say little about.
        """
        document = own_documents.chip_document(self.device)
        qubits = {record["id"]: record for record in document["qubits"]}
        couplers = {record["id"]: record for record in document["coupler_errors"]}
        fit = self.fit
        for parameter, error, is_seen in zip(fit.parameters, fit.errors.tolist(), fit.is_seen, strict=True):
            record = (couplers if parameter[0] == "two_qubit" else qubits).get(_part_id(parameter), {})
            record.setdefault("uncertainty", {})[_JSON_KEYS[parameter[0]]] = error
            record.setdefault("unseen", []).extend([] if is_seen else [_JSON_KEYS[parameter[0]]])
        return document

    @cached_property
    def _listed(self) -> np.ndarray:
        """Each parameter's probability before learning."""
        return _as_probabilities(self.fit.parameters, self.fit.listed)

    @cached_property
    def _learned(self) -> np.ndarray:
        """Each parameter's probability after learning."""
        return _as_probabilities(self.fit.parameters, self.fit.strengths)

    def _largest_differences(self) -> list[dict[str, Any]]:
        """Return the seen parameters of working parts that differ most, and significantly, from the prior."""
        fit = self.fit
        moved = np.abs(fit.strengths - fit.listed)
        is_working = [
            not dead_parts_among(self.device, [frozenset(ends)]) and self.device.rates.keys() >= set(ends)
            for _, ends in fit.parameters
        ]
        is_significant = (
            fit.is_seen
            & is_working
            & (moved > _SIGNIFICANT_STANDARD_ERRORS * fit.errors)
            & (self.prior is not None)
        )
        largest = sorted(np.flatnonzero(is_significant).tolist(), key=lambda at: -moved[at])[
            :_MAX_DIFFERENCES
        ]
        return [
            {
                "id": _part_id(fit.parameters[at]),
                "kind": fit.parameters[at][0],
                "calibration": float(self._listed[at]),
                "learned": float(self._learned[at]),
                "uncertainty": float(fit.errors[at]),
            }
            for at in largest
        ]

    @property
    def _dead_parts(self) -> list[str]:
        return list(dict.fromkeys(part for run in self.runs for part in run.dead_parts))

    def _leaked_fraction(self) -> float:
        """Return the fraction of the tried qubits that are leaked at the end of the longest run."""
        learned = self.device.learned
        lasting = leak_survival_probabilities(learned.leak_rounds, max(run.rounds for run in self.runs))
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
                f"{self._leaked_fraction():.2%} of qubits are leaked by the last round, and a leak lasts "
                f"about {learned.leak_rounds:.2g} rounds."
            )
        if lines:
            lines.append("The parameters below leave out hot shots and leaks. Predictions include them.")
        return list(map(Line, lines))

    def _results(self) -> dict[str, Any]:
        """Return the keys that `learn --json` shares with the "learned" section of the file."""
        runs = [{key: value for key, value in asdict(run).items() if key != "detectors"} for run in self.runs]
        return {
            "prior": self.prior,
            "runs": runs,
            "hot_share": self.device.learned.hot_share,
            "hot_factor": self.device.learned.hot_factor,
            "leaked_share": self._leaked_fraction(),
            "factors": self.fit.factors,
            "differences": self._largest_differences(),
            "dead_parts": self._dead_parts,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `learn --json`: the tried parts alone, the results and the timing."""
        tried = {
            key: [each for each in self._chip_document[key] if "unseen" in each]
            for key in ("qubits", "coupler_errors")
        }
        return tried | self._results() | {"timing": self.seconds}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the learned calibration to a file."""
        write_atomically(Path(path), self.text())

    def text(self) -> str:
        """Return the content of the learned calibration's file, which has every part of the chip."""
        head = {"format": own_documents.FORMAT, "version": own_documents.VERSION}
        return to_json(head | self._chip_document | {"learned": self._results()}) + "\n"

    def summary(self) -> Summary:
        """Return what `learn` prints."""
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
            Line(
                "Unseen: the bits say little about the parameter, so it is scaled with the rest of its kind.",
                "dim",
            )
        )
        if differences := self._largest_differences():
            rows = [
                (
                    each["id"],
                    _KIND_LABELS[each["kind"]],
                    format_rate(each["calibration"]),
                    f"{format_rate(each['learned'])} ± {format_rate(each['uncertainty'], 1)}",
                )
                for each in differences
            ]
            parts += [Line(), Line(f"Furthest from {self.prior}", "bold")]
            parts.append(TextTable(("part", "parameter", "calibration", "learned"), rows, left=2))
        if untried := len(self.device.rates.keys() - {ends[0] for _, ends in self.fit.parameters}):
            parts.append(Line(f"Extrapolated from the tried qubits: {counted(untried, 'untried qubit')}."))
        return parts

    def _runs_table(self) -> TextTable:
        """Return a row for each run, with each measured value beside the model's."""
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
        """Return a row for each kind of parameter, with its median before and after learning."""
        fit = self.fit
        kinds = np.array([kind for kind, _ in fit.parameters])
        rows = []
        for kind, words in _KIND_LABELS.items():
            is_kind = kinds == kind
            shown = is_kind & fit.is_seen if fit.is_seen[is_kind].mean() > _MIN_SEEN_FRACTION else is_kind
            listed = format_rate(float(np.median(self._listed[shown]))) if self.prior else "-"
            learned, error = (float(np.median(values[shown])) for values in (self._learned, fit.errors))
            unseen = f"{np.sum(is_kind & ~fit.is_seen)} of {is_kind.sum()}"
            rows.append((words, listed, f"{format_rate(learned)} ± {format_rate(error, 1)}", unseen))
        return TextTable(("median parameter", "calibration", "learned", "unseen"), rows)
