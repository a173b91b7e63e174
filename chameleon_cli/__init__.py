"""Chameleon: per-qubit Clifford frames for quantum error correction.

A *frame* gives each data qubit a single-qubit Clifford gate for the time that it idles, so that the code
suits the qubit's own noise. Start with `compile`, which chooses a frame from a chip's calibration, and
`validate`, which measures its gain by simulation.

The names in `__all__` are the whole public interface; the subpackages are internal. Nothing here prints or
exits, and bad input raises `ChameleonError`.

>>> import chameleon_cli as chameleon
>>> frame = chameleon.compile("willow", code="surface:3")
>>> chameleon.validate(frame, against=["css"], max_shots=1000, workers=1).results[0].x.shots
1000
"""

from importlib import import_module

TYPE_CHECKING = False  # Not imported from `typing`, which would take longer than the rest of this module.

__version__ = "0.5.0"

# The module that defines each public name. A name is imported when it is first used, so that importing the
# package loads no numerical library.
_MODULES = {
    "Budget": "compiler.score.budget",
    "error_budget": "api.budget",
    "to_cirq": "api.export",
    "to_qasm": "api.export",
    "to_qiskit": "api.export",
    "Calibration": "api.inputs.calibrations",
    "ChameleonError": "support.errors",
    "CompiledFrame": "api.compiled_frame",
    "Decoded": "experiments.report",
    "decode": "api.decode",
    "Experiment": "api.experiment_programs",
    "experiment": "api.experiment",
    "Frame": "frames.frame",
    "Learned": "api.learn",
    "learn": "api.learn",
    "Lut": "lut.table",
    "Night": "nights.record",
    "nightly": "api.nightly",
    "Validation": "simulation.verdicts.validation",
    "Verdict": "simulation.verdicts.verdict",
    "build_lut": "api.build_lut",
    "compile": "api.compile",
    "load_calibration": "api.inputs.calibrations",
    "read_frame": "frames.reader",
    "to_stim": "api.export",
    "validate": "api.validate",
}
__all__ = [
    "Budget",
    "Calibration",
    "ChameleonError",
    "CompiledFrame",
    "Decoded",
    "Experiment",
    "Frame",
    "Learned",
    "Lut",
    "Night",
    "Validation",
    "Verdict",
    "__version__",
    "build_lut",
    "compile",
    "decode",
    "error_budget",
    "experiment",
    "learn",
    "load_calibration",
    "nightly",
    "read_frame",
    "to_cirq",
    "to_qasm",
    "to_qiskit",
    "to_stim",
    "validate",
]

if TYPE_CHECKING:
    from chameleon_cli.api.budget import error_budget
    from chameleon_cli.api.build_lut import build_lut
    from chameleon_cli.api.compile import compile
    from chameleon_cli.api.compiled_frame import CompiledFrame
    from chameleon_cli.api.decode import decode
    from chameleon_cli.api.experiment import experiment
    from chameleon_cli.api.experiment_programs import Experiment
    from chameleon_cli.api.export import to_cirq, to_qasm, to_qiskit, to_stim
    from chameleon_cli.api.inputs.calibrations import Calibration, load_calibration
    from chameleon_cli.api.learn import Learned, learn
    from chameleon_cli.api.nightly import nightly
    from chameleon_cli.api.validate import validate
    from chameleon_cli.compiler.score.budget import Budget
    from chameleon_cli.experiments.report import Decoded
    from chameleon_cli.frames.frame import Frame
    from chameleon_cli.frames.reader import read_frame
    from chameleon_cli.lut.table import Lut
    from chameleon_cli.nights.record import Night
    from chameleon_cli.simulation.verdicts.validation import Validation
    from chameleon_cli.simulation.verdicts.verdict import Verdict
    from chameleon_cli.support.errors import ChameleonError
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
