"""The paper's noise maps: random Pauli rates for a code's qubits, with no placement on a chip.

`xyz_field` makes the rates up, and `resample` draws them from a chip's qubits. A *field* here is a noise
field, the paper's word for such a source of rates.
"""

import math
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.device import Device, Rates
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.qubits import check_rates

DEFAULT_RATE = 0.005
"""The px + py + pz of an xyz field's qubits, unless --resample gives another."""
PAPER_FIELDS = ("paper-berlin", "paper-miami", "paper-willow")
"""The built-in names of the tables of rates that the paper's authors drew from."""


def is_synthetic(spec: str) -> bool:
    """Return whether a CALIBRATION argument has the form xyz:ETA."""
    return spec.lower().startswith("xyz:")


def _scaled_and_numbered(rates: np.ndarray, mean_rate: float, n: int) -> dict[str, Rates]:
    """Scale all rows of `rates` to a mean total of `mean_rate`, and return the first n under ids from "0"."""
    if not 0 < mean_rate < 0.75:
        raise ChameleonError(
            f"--resample {mean_rate:g} must be a total error rate above 0, as in --resample 0.005"
        )
    if not rates.any():
        raise ChameleonError("the qubits drawn are noiseless and cannot be rescaled; drop --resample")
    scaled = rates / rates.sum(axis=1).mean() * mean_rate
    numbered = {str(index): (px, py, pz) for index, (px, py, pz) in enumerate(scaled[:n].tolist())}
    for qubit, own_rates in numbered.items():
        with located(f"--resample {mean_rate:g} is too high: qubit {qubit}"):
            check_rates(*own_rates)
    return numbered


def xyz_field(spec: str, n: int, rate: float | None, seed: int) -> Device:
    """Return n qubits with equal total rates, each split ETA:1:1 with a dominant Pauli drawn uniformly.

    Args:
        spec: The text xyz:ETA.
        n: The number of qubits.
        rate: Each qubit's px + py + pz, or None for `DEFAULT_RATE`.
        seed: The seed of the draw.
    """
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
    return Device(name=name, origin=name, rates=_scaled_and_numbered(rates, rate, n), resampled_to=rate)


def resample(device: Device, n: int, rate: float, seed: int, checks: int = 0) -> Device:
    """Return n qubits drawn from `device` with replacement, scaled to a mean px + py + pz of `rate`.

    The result has ids from "0", no layout and no gate errors.

    The paper's authors also draw an ancilla for each of the code's `checks`, which counts towards the mean
    and is then dropped. We do the same for `PAPER_FIELDS` only, to reproduce the authors' maps.
    """
    size = n + checks if device.origin in PAPER_FIELDS else n
    rates = np.array(list(device.rates.values()))
    drawn = np.random.default_rng(seed).integers(len(rates), size=size)
    scaled = _scaled_and_numbered(rates[drawn], rate, n)
    idle = np.array(list(device.without_gate_noise().rates.values()))[drawn]
    idle *= rate / rates[drawn].sum(axis=1).mean()
    ramsey = device.read_with_ramsey
    return replace(
        device,
        rates=scaled,
        rates_without_gates=device.rates_without_gates
        and dict(zip(scaled, map(tuple, idle.tolist()), strict=True)),
        resampled_to=rate,
        read_with_ramsey=ramsey and (lambda: resample(ramsey(), n, rate, seed)),
        excluded={},
        positions={},
        couplers=None,
        errors={},
        directions=frozenset(),
        gate_ns={},
        own_durations={},
        numbers={},
        excluded_couplers=frozenset(),
        dates=replace(device.dates, of_qubits={}),
    )
