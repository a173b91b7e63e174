"""The `export` command, which writes a frame's circuit, program, error model or list of gates."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.declarations import checked_record, unused_flags
from chameleon_cli.api.options.export import CircuitRequest
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.files import check_output

if TYPE_CHECKING:
    from chameleon_cli.frames.frame import Frame

_UNSUPPORTED_ENDINGS = (
    r"\.(json[l5]?|ya?ml|toml|xml|html?|md|tex|tsv|xlsx?|ods|png|svg|pdf|jpe?g|gif|h5|hdf5|np[yz]|mat|mtx|alist|pkl"
    r"|pickle|parquet|py|ipynb|quil|qir|ll|bc|qs|cirq|qasm2|zip|gz|bz2|xz|tar|docx?)"
)
"""Endings that promise another format. They are refused, so that stim's text is not saved under such a
name."""


_PROGRAM_FORMATS = {"qasm": "OpenQASM 3", "qpy": "Qiskit's QPY"}
"""The formats that a chip runs, with their names in messages."""


def _format_of(destination: Path) -> str:
    """Return the format that a file's ending asks for: gates, qasm, qpy, dem, or by default stim."""
    ending = destination.suffix.lower()
    if re.fullmatch(_UNSUPPORTED_ENDINGS, ending):
        raise ChameleonError(
            f"{destination}: export does not write {ending} files; end the name with .stim, .qasm, "
            ".dem or .csv, or with .qpy for Qiskit"
        )
    return {".csv": "gates", ".qasm": "qasm", ".qasm3": "qasm", ".qpy": "qpy", ".dem": "dem"}.get(
        ending, "stim"
    )


@shared.with_flags(CircuitRequest, after="destination")
def run(
    frame_path: Annotated[str, Argument(metavar="FRAME.json", help="A frame file from compile.")],
    destination: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            readable=False,
            help=(
                "The file to write. Its ending picks the format: .stim for a stim circuit, .qasm for "
                "OpenQASM 3, .qpy for Qiskit, .dem for stim's detector error model, or .csv for the list "
                "of each data qubit's gate. Give - to print the stim circuit."
            ),
        ),
    ],
    gates: Annotated[
        Path | None,
        Option(metavar="FILE.csv", readable=False, help="Also write the list of each data qubit's gate."),
    ] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Write a frame's memory experiment, for stim or for a chip.

    A .qasm or .qpy file is the program to run on the chip. For a stim circuit of that same program, with its
    detectors, give --noise device.

    \b
    Examples:
      chameleon export frame.json --noise device --basis x -o memory.stim
      chameleon export frame.json --noise circuit --noiseless -o ideal.stim
      chameleon export frame.json -o memory.qasm
      chameleon export frame.json -o memory.dem
      chameleon export frame.json -o gates.csv
    """
    from chameleon_cli.circuits.writers.gate_list import gate_list
    from chameleon_cli.frames.reader import read_frame

    output = Output(as_json, quiet, destination, gates)
    kind = _format_of(destination)
    for path in filter(None, (destination, gates)):
        check_output(path, frame_path)
    if gates is not None and (kind == "gates" or gates.resolve() == destination.resolve()):
        raise ChameleonError(
            "--gates goes beside a circuit; give -o a different name that does not end in .csv"
        )
    if gates is not None and (_format_of(gates) in ("qasm", "qpy", "dem") or gates.suffix.lower() == ".stim"):
        raise ChameleonError(f"{gates}: the gate list is CSV; end the name with .csv")
    request = checked_record(CircuitRequest, {"frame": frame_path, **options})
    _warn_of_unused_options(request, kind, output.warn)
    frame = read_frame(frame_path)
    gates = destination if kind == "gates" else gates
    document: dict[str, object] = {"circuit": None, "gates": gates and str(gates)}
    if kind != "gates":
        document |= _write_memory(output, frame, destination, request)
    if gates is not None:
        output.deliver(gates, gate_list(frame))
        output.line(f"Wrote {gates}: {counted(frame.code.n, 'gate')}.")
    output.document(document)


def _warn_of_unused_options(request: CircuitRequest, kind: str, warn: Callable[..., None]) -> None:
    """Warn of each given option that has no effect on a file of the format `kind`."""
    if kind == "gates":
        circuit_options = ("basis", "rounds", "noise", "noiseless", "measure_flip", "gate_error")
        warn(*unused_flags(request, circuit_options, "circuits; a .csv file lists only the gates"))
    elif kind in _PROGRAM_FORMATS:
        # --noise device simulates this very program, so naming that model or none needs no warning.
        model = () if request.noise in ("device", "auto", "none") else ("noise",)
        warn(*unused_flags(request, (*model, "measure_flip", "gate_error"), "a .stim or .dem file"))


def _write_memory(
    output: Output, frame: "Frame", destination: Path, request: CircuitRequest
) -> dict[str, object]:
    """Write the frame's memory experiment in the format of `destination`. Return its --json fields."""
    from chameleon_cli.api.export import memory_to_export, memory_to_run, program_for_qiskit, program_text
    from chameleon_cli.circuits.writers.sdks import qpy_bytes
    from chameleon_cli.circuits.writers.stim_text import stim_text

    kind = _format_of(destination)
    basis = request.basis
    noiseless = request.is_noiseless or kind in _PROGRAM_FORMATS
    text: str | bytes
    if kind in _PROGRAM_FORMATS:
        memory = memory_to_run(frame, basis, request.rounds, output.warn)
        if kind == "qasm":
            text = program_text(frame, memory, output.warn)
        else:
            text = qpy_bytes(program_for_qiskit(frame, memory, output.warn))
    elif kind == "dem":
        from chameleon_cli.simulation.detector_error_model import error_model_text

        if noiseless:
            raise ChameleonError(
                f"{destination}: an error model needs noise; drop --noiseless or --noise none"
            )
        # An error model is for decoding the chip's program, so its weights come from the chip if possible.
        memory = memory_to_export(frame, basis, replace(request, noise=request.noise or "auto"), output.warn)
        text = error_model_text(memory, frame.all_gates)
    else:
        memory = memory_to_export(frame, basis, request, output.warn, noiseless=noiseless)
        text = stim_text(frame, memory, noiseless=noiseless)
    output.deliver(destination, text)
    sizes = {
        "qubits": len(memory.circuits.qubits) if memory.noise.has_gates else frame.code.n,
        "detectors": memory.circuit.detectors,
        "observables": memory.observables,
    }
    summary = ", ".join(counted(count, name.removesuffix("s")) for name, count in sizes.items())
    setting = memory.describe()
    if noiseless:
        setting = f"{_PROGRAM_FORMATS.get(kind, 'noiseless')}, {counted(memory.noise.rounds, 'round')}"
    output.line(f"Wrote {destination}: {memory.basis.upper()}-basis memory, {setting}; {summary}.")
    return {
        "circuit": str(destination),
        "format": kind,
        "basis": memory.basis,
        "noise": memory.noise.model,
        "noiseless": noiseless,
        "rounds": memory.noise.rounds,
        "reset": "drop" if memory.drops_resets else "keep",
        "decoupling": memory.controls.decoupling if memory.machine else None,
        **sizes,
    }
