"""`chameleon inspect`."""

from typing import Annotated

from typer import Argument

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.output import Output

_SYNTHETIC_QUBITS = 100


def run(
    spec: Annotated[
        str,
        Argument(
            metavar="CALIBRATION|LUT|FRAME", help="A file (- for stdin), willow, berlin, miami or xyz:ETA."
        ),
    ],
    plot: shared.Plot = None,
    file_format: shared.Format = None,
    idle_ns: shared.IdleNs = None,
    gate_noise: shared.GateNoise = False,
    t2: shared.T2 = None,
    exclude: shared.Exclude = None,
    max_age: shared.MaxAge = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Describe a calibration, a LUT or a frame.

    \b
    Examples:
      chameleon inspect willow --plot bias.png
      chameleon inspect garnet.json --idle-ns 1000 --t2 ramsey
      chameleon inspect frame.json --plot frame.svg
    """
    from chameleon_cli.calibration.device import Device, Settings
    from chameleon_cli.calibration.load import check_age, is_built_in, load_device, parse_age
    from chameleon_cli.cli import show_inputs
    from chameleon_cli.cli.show_frame import show_frame
    from chameleon_cli.cli.subjects import draw, read_subject
    from chameleon_cli.frames.file import frame_to_document
    from chameleon_cli.frames.frame import Frame

    output = Output(as_json, quiet)
    shared.check_plot(plot, spec)
    settings = Settings(
        format=file_format, idle_ns=idle_ns, gate_noise=gate_noise, t2=t2, exclude=shared.id_lists(exclude)
    )
    subject = (
        load_device(spec, settings, n=_SYNTHETIC_QUBITS)
        if is_built_in(spec)
        else read_subject(spec, settings)
    )
    if isinstance(subject, Device):
        if max_age is not None:
            check_age(subject, spec, parse_age(max_age))
        output.warn(*subject.notes)
        document = show_inputs.device_document(subject)
        show_inputs.show_device(output, subject, document)
    else:
        if settings != Settings() or max_age is not None:
            output.warn("this is not a calibration, so the options for reading one have no effect")
        if isinstance(subject, Frame):
            document = frame_to_document(subject)
            show_frame(output, subject)
        else:
            document = show_inputs.lut_document(subject)
            show_inputs.show_lut(output, subject)
    if plot is not None:
        draw(subject, plot)
        output.line(f"Wrote {plot}.")
    output.document(document)
