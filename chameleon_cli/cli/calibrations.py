"""Turning the calibration options into settings and rates."""

from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.device import Settings
from chameleon_cli.calibration.load import load_device
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.cli.output import Output
from chameleon_cli.compiler.placement import in_table_order
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.text import finite_number


def rates_for_frame(
    frame: Frame, spec: str | None, settings: Settings, output: Output, seed: int = 0
) -> np.ndarray:
    """The frame's own rates, or its qubits' rates in another calibration, read as the frame's was."""
    if spec is None:
        if settings != Settings():
            raise ChameleonError(
                "--format, --idle-ns, --gate-noise and --t2 describe a calibration; add --calibration FILE"
            )
        return frame.rates
    if not is_synthetic(spec):
        t2 = frame.options.get("t2")
        settings = replace(
            settings,
            idle_ns=settings.idle_ns or finite_number(frame.options.get("idle_ns")),
            gate_noise=settings.gate_noise or frame.options.get("gate_noise") is True,
            t2=settings.t2 or (t2 if isinstance(t2, str) else None),
        )
    rate = float(frame.rates.sum(axis=1).mean()) if is_synthetic(spec) else None
    device = load_device(spec, settings, n=frame.code.n, rate=rate, seed=seed)
    ids = frame.placement.data
    if not device.has_layout and len(device.rates) == frame.code.n and device.rates.keys().isdisjoint(ids):
        output.warn(f"{device.name} has none of the frame's qubit ids, so its rows are taken in code order")
        ids = in_table_order(device, frame.code)
    rates = device.rates_of(ids)
    output.warn(*device.notes)
    return rates
