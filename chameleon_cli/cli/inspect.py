"""The `inspect` command, which describes a calibration, a lookup table, a frame or a nightly folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from chameleon_cli.api.options.declarations import unused_flags
from chameleon_cli.api.options.shared import FreshReading
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Doubt

if TYPE_CHECKING:
    from chameleon_cli.calibration.chip.settings import Settings
    from chameleon_cli.frames.frame import Frame

budget_option = shared.group("The error budget")


@shared.with_flags(FreshReading, after="plot")
def run(
    spec: Annotated[
        str,
        Argument(
            metavar="CALIBRATION|LUT|FRAME|DIR",
            help="A calibration, in any form that compile takes; a lookup table from build-lut; a frame "
            "file; or the --state folder of nightly.",
        ),
    ],
    budget: Annotated[
        bool,
        budget_option(
            "--budget",
            help="For a frame: show how much each kind of error, each qubit and each coupler adds to the "
            "logical error rate, and what a repair would save.",
        ),
    ] = False,
    calibration: Annotated[
        str | None,
        budget_option(
            metavar="FILE",
            help="Work out --budget under this calibration, instead of the one stored in the frame.",
        ),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Describe a calibration, frame, lookup table or nightly folder.

    \b
    Examples:
      chameleon inspect willow --plot bias.png
      chameleon inspect garnet.json --idle-ns 1000 --t2 ramsey
      chameleon inspect frame.json --plot frame.svg
      chameleon inspect frame.json --budget --plot budget.png
      chameleon inspect qec --plot nights.png
    """
    from chameleon_cli.api.inputs.calibrations import Calibration, reading_settings
    from chameleon_cli.api.inputs.file_kinds import read_inspected
    from chameleon_cli.calibration.age import with_age_checked
    from chameleon_cli.calibration.chip.device import Device
    from chameleon_cli.calibration.chip.settings import Settings
    from chameleon_cli.cli.views.frame import show_frame
    from chameleon_cli.frames.frame import Frame

    output = Output(as_json, quiet)
    shared.check_plot(plot, spec, calibration)
    reading = FreshReading(**options)
    settings = reading_settings(reading)
    if calibration is not None and not budget:
        raise ChameleonError(
            "--calibration applies only to --budget; add that, or inspect the calibration itself"
        )
    inspected = read_inspected(spec, settings)
    if budget:
        if not isinstance(inspected, Frame):
            raise ChameleonError(f"{spec}: --budget needs a frame; make one with `chameleon compile`")
        if calibration is None:
            output.warn(*unused_flags(reading, ("max_age",), "a calibration, as in --calibration FILE"))
        _show_budget(output, inspected, calibration, settings, plot, reading.max_age if calibration else None)
        return
    if isinstance(inspected, Device):
        inspected = with_age_checked(inspected, reading.max_age)
        output.warn(*inspected.notes)
    elif settings != Settings() or reading.max_age is not None:
        output.warn(Doubt("this is not a calibration, so the options for reading one have no effect"))
    described = Calibration(inspected) if isinstance(inspected, Device) else inspected
    if isinstance(described, Frame):
        show_frame(output, described)
    elif output.is_verbose:
        output.show(described.summary())
    if plot is not None:
        from chameleon_cli.cli.views.pictures import draw

        draw(inspected, plot)
        output.line(f"Wrote {plot}.")
    if as_json:
        output.document(described.to_dict())


def _show_budget(
    output: Output,
    frame: "Frame",
    calibration: str | None,
    settings: "Settings",
    plot: Path | None,
    max_age: str | float | None,
) -> None:
    """Print a frame's error budget, and plot it if asked. The other arguments are as for `budget_under`."""
    from chameleon_cli.api.budget import budget_under

    with output.progress() as progress:
        budget = budget_under(frame, calibration, settings, progress, max_age)
    output.warn(*budget.warnings)
    output.show(budget.summary())
    if plot is not None:
        from chameleon_cli.cli.views.pictures import draw_budget

        draw_budget(frame, budget, plot)
        output.line(f"Wrote {plot}.")
    if output.as_json:
        output.document(frame.to_dict() | {"budget": budget.to_dict()})
