"""Telling a damaged download from a bad night, by comparing a chip with what it was."""

from chameleon_cli.calibration.chip.device import BY_HAND, Device
from chameleon_cli.support.errors import ChameleonError, counted, listing
from chameleon_cli.support.qubits import coupler_name, natural_order

_FEW = 3
_SHARE = 0.05
"""Up to a few parts, or this share of them, may fail in one night."""
_FEW_ROWS = 2
_SHARE_OF_ROWS = 0.01
"""A failed qubit usually keeps its row, so fewer may be missing altogether."""

_FIGURES = {"readout": "readout", "one_qubit": "one-qubit", "reset": "reset", "two_qubit": "two-qubit"}


def check_losses(before: Device, now: Device) -> None:
    """Refuse a calibration that has lost more than a chip loses in a night."""
    if lost := [*_lost_qubits(before, now), *_lost_couplers(before, now), *_lost_figures(before, now)]:
        raise ChameleonError(
            f"{now.name}: it looks cut off or damaged. Since the deployed frame it has lost "
            f"{'; '.join(lost)}. Fetch it again, or pass --accept-losses if the chip really is like this"
        )


def _is_many(lost: int, of: int) -> bool:
    return lost > max(_FEW, _SHARE * of) or 0 < lost == of


def _lost_qubits(before: Device, now: Device) -> list[str]:
    lost = [qubit for qubit in before.rates if qubit not in now.rates and now.excluded.get(qubit) != BY_HAND]
    unlisted = sum(qubit not in now.excluded for qubit in lost)
    if _is_many(len(lost), len(before.rates)) or unlisted > max(
        _FEW_ROWS, _SHARE_OF_ROWS * len(before.rates)
    ):
        return [f"{len(lost)} of {counted(len(before.rates), 'qubit')} ({listing(lost, 5)})"]
    return []


def _lost_couplers(before: Device, now: Device) -> list[str]:
    """Those that went with a lost qubit do not count."""
    couplers = now.couplers or {}
    working = [
        pair
        for pair, error in (before.couplers or {}).items()
        if error is not None and all(q in now.rates for q in pair)
    ]
    lost = sorted((coupler_name(*pair) for pair in working if couplers.get(pair) is None), key=natural_order)
    if _is_many(len(lost), len(working)):
        return [f"the errors of {len(lost)} of {counted(len(working), 'coupler')} ({listing(lost, 5)})"]
    return ["its layout"] if before.has_layout and not now.has_layout else []


def _lost_figures(before: Device, now: Device) -> list[str]:
    found = []
    for name, words in _FIGURES.items():
        had = [
            q for q, errors in before.errors.items() if getattr(errors, name) is not None and q in now.rates
        ]
        lost = [qubit for qubit in had if getattr(now.errors.get(qubit), name, None) is None]
        if _is_many(len(lost), len(had)) and not (name == "two_qubit" and now.couplers):
            found.append(f"the {words} error of {len(lost)} of {counted(len(had), 'qubit')}")
    for name, length in vars(before.durations).items():
        if length and not getattr(now.durations, name) and not name.startswith("fast"):
            found.append(f"the {name.removesuffix('_ns').replace('_', '-')} duration")
    return found
