"""`chameleon inspect`."""

from typing import Annotated

from typer import Argument

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output


def run(
    spec: Annotated[
        str,
        Argument(metavar="CALIBRATION|LUT|FRAME", help=shared.SOURCE_HELP),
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
    from chameleon_cli.api.calibrations import Calibration
    from chameleon_cli.api.inspecting import read_subject
    from chameleon_cli.calibration.age import check_age
    from chameleon_cli.calibration.device import Device
    from chameleon_cli.calibration.settings import Settings
    from chameleon_cli.cli.views.frame import show_frame
    from chameleon_cli.frames.frame import Frame

    output = Output(as_json, quiet)
    shared.check_plot(plot, spec)
    settings = Settings(
        format=file_format,
        idle_ns=idle_ns,
        gate_noise=gate_noise,
        t2=t2,
        exclude=shared.excluded_ids(exclude),
    )
    subject = read_subject(spec, settings)
    if isinstance(subject, Device):
        check_age(subject, max_age)
        output.warn(*subject.notes)
    elif settings != Settings() or max_age is not None:
        output.warn("this is not a calibration, so the options for reading one have no effect")
    described = Calibration(subject) if isinstance(subject, Device) else subject
    if isinstance(described, Frame):
        show_frame(output, described)
    elif output.is_verbose:
        output.show(described.summary())
    if plot is not None:
        from chameleon_cli.cli.views.pictures import draw

        draw(subject, plot)
        output.line(f"Wrote {plot}.")
    if as_json:
        output.document(described.to_dict())
