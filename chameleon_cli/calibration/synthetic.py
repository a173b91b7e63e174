"""The paper's noise maps: the synthetic xyz field, and a device resampled to a chosen rate."""

import math
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Rates
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import check_rates

DEFAULT_RATE = 0.005
PAPER_FIELDS = ("paper-berlin", "paper-miami", "paper-willow")


def is_synthetic(spec: str) -> bool:
    return spec.lower().startswith("xyz:")


def _numbered(rates: np.ndarray, mean_rate: float, n: int) -> dict[str, Rates]:
    """The first n qubits, after all are scaled to the mean."""
    if not 0 < mean_rate < 0.75:
        raise ChameleonError(
            f"--resample {mean_rate:g} must be a total error rate above 0, as in --resample 0.005"
        )
    if not rates.any():
        raise ChameleonError("the qubits drawn are noiseless and cannot be rescaled; drop --resample")
    scaled = rates / rates.sum(axis=1).mean() * mean_rate
    numbered = {str(index): (px, py, pz) for index, (px, py, pz) in enumerate(scaled[:n].tolist())}
    for qubit, triple in numbered.items():
        with located(f"--resample {mean_rate:g} is too high: qubit {qubit}"):
            check_rates(*triple)
    return numbered


def xyz_field(spec: str, n: int, rate: float | None, seed: int) -> Device:
    """The same total rate on every qubit, shared ETA:1:1 with the dominant axis drawn uniformly."""
    try:
        eta = float(spec[4:])
    except ValueError:
        eta = math.nan
    if not eta >= 1:
        raise ChameleonError(f"{quoted(spec)}: the bias must be a number, 1 or more, as in xyz:10")
    rates = np.full((n, 3), 1 / eta)
    rates[np.arange(n), np.random.default_rng(seed).integers(3, size=n)] = 1.0
    name = f"xyz:{eta:g}"
    rate = DEFAULT_RATE if rate is None else rate
    return Device(name=name, origin=name, rates=_numbered(rates, rate, n), resampled_to=rate)


def resample(device: Device, n: int, rate: float, seed: int, checks: int = 0) -> Device:
    """Draw n qubits with replacement, and scale their mean total rate to `rate`.

    The paper's authors also draw an ancilla for each of a code's `checks`, which counts towards the mean and
    is then dropped. Their own fields are drawn so.
    """
    size = n + checks if device.origin in PAPER_FIELDS else n
    rates = np.array(list(device.rates.values()))
    drawn = np.random.default_rng(seed).integers(len(rates), size=size)
    scaled = _numbered(rates[drawn], rate, n)
    idle = np.array(list(device.without_gate_noise().rates.values()))[drawn]
    idle *= rate / rates[drawn].sum(axis=1).mean()
    ramsey = device.with_ramsey
    return replace(
        device,
        rates=scaled,
        rates_without_gates=device.rates_without_gates
        and dict(zip(scaled, map(tuple, idle.tolist()), strict=True)),
        resampled_to=rate,
        with_ramsey=ramsey and (lambda: resample(ramsey(), n, rate, seed)),
        excluded={},
        positions={},
        couplers=None,
        errors={},
        directions=frozenset(),
        gate_ns={},
        excluded_couplers=frozenset(),
        dates=replace(device.dates, of_qubits={}),
    )
