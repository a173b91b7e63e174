"""`chameleon export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.files import check_output, write_atomically


def run(
    frame_path: Annotated[str, Argument(metavar="FRAME.json", help="A frame from compile.")],
    destination: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE.stim",
            readable=False,
            help="The circuit; or, if it ends in .csv, the gate list.",
        ),
    ],
    model: Annotated[
        str,
        shared.noise_option("--noise", metavar="MODEL", help="capacity, phenomenological, circuit or none."),
    ] = "phenomenological",
    basis: Annotated[str, Option(metavar="x|z", help="The basis of the memory. z fails by class x.")] = "z",
    noiseless: Annotated[
        bool, shared.noise_option("--noiseless", help="The model's circuit without its noise.")
    ] = False,
    rounds: shared.Rounds = None,
    measure_flip: shared.MeasureFlip = None,
    gate_error: shared.GateError = None,
    gates: Annotated[
        Path | None, Option(metavar="FILE.csv", readable=False, help="Write the gate list too.")
    ] = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Write the deformed code's memory circuit for stim, or its gate list.

    \b
    Examples:
      chameleon export frame.json --noise circuit --basis x -o memory.stim
      chameleon export frame.json --noise circuit --noiseless -o ideal.stim
      chameleon export frame.json -o gates.csv
    """
    import stim

    from chameleon_cli.api.exporting import export_circuit
    from chameleon_cli.circuits.export import gate_list
    from chameleon_cli.frames.file import read_frame

    output = Output(as_json, quiet)
    is_list = destination.suffix.lower() == ".csv"
    for path in filter(None, (destination, gates)):
        check_output(path, frame_path)
    if gates is not None and (is_list or gates.resolve() == destination.resolve()):
        raise ChameleonError(
            "--gates goes beside a circuit; give -o a different name that does not end in .csv"
        )
    frame, gates = read_frame(frame_path), destination if is_list else gates
    document: dict[str, object] = {"circuit": None, "gates": gates and str(gates)}
    if not is_list:
        exported = export_circuit(
            frame,
            noise=model,
            basis=basis,
            noiseless=noiseless,
            rounds=rounds,
            measure_flip=measure_flip,
            gate_error=gate_error,
        )
        circuit, noise, noiseless = stim.Circuit(exported.text), exported.noise, exported.noiseless
        write_atomically(destination, exported.text)
        sizes = {
            "qubits": circuit.num_qubits,
            "detectors": circuit.num_detectors,
            "observables": circuit.num_observables,
        }
        document |= {
            "circuit": str(destination),
            "basis": basis.lower(),
            "noise": noise.model,
            "noiseless": noiseless,
            "rounds": noise.rounds,
            **sizes,
        }
        summary = ", ".join(counted(count, name.removesuffix("s")) for name, count in sizes.items())
        setting = f"noiseless, {counted(noise.rounds, 'round')}" if noiseless else noise.describe()
        output.line(f"Wrote {destination}: {basis.upper()}-basis memory, {setting}; {summary}.")
    if gates is not None:
        write_atomically(gates, gate_list(frame))
        output.line(f"Wrote {gates}: the gates of {frame.code.n} data qubits.")
    output.document(document)
