"""Reading a calibration."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chameleon_cli.api.arguments import Ids, PathLike, id_list
from chameleon_cli.api.device_report import device_document, device_summary
from chameleon_cli.calibration.age import check_age
from chameleon_cli.calibration.device import Device
from chameleon_cli.calibration.load import load_device
from chameleon_cli.calibration.settings import Settings
from chameleon_cli.calibration.synthetic import is_synthetic, resample
from chameleon_cli.compiler.placement.candidates import in_table_order
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Printable, Summary

SYNTHETIC_QUBITS = 100


@dataclass(frozen=True, repr=False)
class Calibration(Printable):
    """A chip's noise, as `load_calibration` read it. Pass it to `compile` or `validate` in place of a name.

    Attributes:
        rates: For each usable qubit's id, the (px, py, pz) of one wait.
        excluded: For each other qubit's id, why it cannot be used.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> willow = chameleon.load_calibration("willow", exclude=["0_6"])
    >>> len(willow.rates), list(willow.excluded), willow.to_dict()["layout"]
    (104, ['0_6'], 'square lattice')
    """

    _device: Device

    @property
    def rates(self) -> dict[str, tuple[float, float, float]]:
        return dict(self._device.rates)

    @property
    def excluded(self) -> dict[str, str]:
        return dict(self._device.excluded)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._device.notes

    def to_dict(self) -> dict[str, Any]:
        """The document of `inspect --json`."""
        return dict(plain(device_document(self._device)))

    def summary(self) -> Summary:
        return device_summary(self._device)


def load_calibration(
    source: PathLike,
    *,
    format: str | None = None,
    idle_ns: float | None = None,
    gate_noise: bool = False,
    t2: str | None = None,
    exclude: Ids = (),
    max_age: str | None = None,
) -> Calibration:
    """Read a calibration once, to look at it or to use it many times.

    Args:
        source: A file, a shipped device such as "willow", or a synthetic field such as "xyz:10".
        format: The file's format, if it should not be recognised from the content.
        idle_ns: How long data qubits wait in each round, in nanoseconds.
        gate_noise: Add each coupler's error to its qubits' rates, as the paper does for IBM's chips.
        t2: "echo" or "ramsey", where the file has both.
        exclude: Ids of qubits to leave out, or a file of them.
        max_age: Refuse a calibration older than this, as in "24h".

    >>> import chameleon_cli as chameleon
    >>> chameleon.load_calibration("berlin", idle_ns=1500).to_dict()["idle_ns"]
    1500.0
    """
    settings = Settings(
        format=format, idle_ns=idle_ns, gate_noise=gate_noise, t2=t2, exclude=id_list(exclude)
    )
    device = device_from(source, settings, n=SYNTHETIC_QUBITS)
    check_age(device, max_age)
    return Calibration(device)


def device_from(
    source: PathLike | Calibration, settings: Settings, *, n: int, rate: float | None = None, seed: int = 0
) -> Device:
    """With `rate`, n qubits drawn at that mean total rate. A synthetic field is always drawn for n qubits."""
    if isinstance(source, Calibration):
        device = source._device
        if settings != Settings():
            raise ChameleonError(
                f"{device.name} is already read; give the reading options to load_calibration"
            )
        if not is_synthetic(device.origin):
            return device if rate is None else resample(device, n, rate, seed)
        source = device.origin
    return load_device(os.fspath(source), settings, n=n, rate=rate, seed=seed)


def rates_for_frame(
    frame: Frame,
    source: PathLike | Calibration | None,
    settings: Settings,
    warn: Callable[..., None],
    seed: int,
) -> np.ndarray:
    """The frame's own rates, or its qubits' rates in another calibration, read as the frame's was."""
    if source is None:
        if settings != Settings():
            raise ChameleonError(
                "--format, --idle-ns, --gate-noise and --t2 describe a calibration; add --calibration FILE"
            )
        return frame.rates
    name = source._device.origin if isinstance(source, Calibration) else os.fspath(source)
    if not isinstance(source, Calibration) and not is_synthetic(name):
        settings = replace(
            settings,
            idle_ns=settings.idle_ns or frame.options.idle_ns,
            gate_noise=settings.gate_noise or frame.options.gate_noise,
            t2=settings.t2 or frame.options.t2,
        )
    rate = float(frame.rates.sum(axis=1).mean()) if is_synthetic(name) else None
    device = device_from(source, settings, n=frame.code.n, rate=rate, seed=seed)
    ids = frame.placement.data
    if not device.has_layout and len(device.rates) == frame.code.n and device.rates.keys().isdisjoint(ids):
        warn(f"{device.name} has none of the frame's qubit ids, so its rows are taken in code order")
        ids = in_table_order(device, frame.code)
    rates = device.rates_of(ids)
    warn(*device.notes)
    return rates
