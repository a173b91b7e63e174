"""The `bench` command, which reruns the paper's studies and our own."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chameleon_cli.api.options.shared import Cluster
from chameleon_cli.cli import options as shared
from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Doubt

study_option = shared.group("What to run")


def _warn_of_unused(output: Output, flags: dict[str, object], where: str) -> None:
    """Warn that each flag whose value in `flags` is true, and so was given, has no effect on `where`."""
    output.warn(*(Doubt(f"{flag} has no effect on {where}") for flag, value in flags.items() if value))


@shared.with_flags(Cluster, after="estimate")
def run(
    name: Annotated[
        str | None,
        Argument(
            metavar="STUDY",
            help="The name of a study (see --list); all, to run every study; or report, to gather the "
            "finished studies in one HTML page.",
        ),
    ] = None,
    preset: Annotated[
        str,
        study_option(
            metavar="smoke|laptop|paper",
            help="How many shots to spend. smoke only checks that a study runs. laptop takes about two hours "
            "on 2 slow cores for all the studies. paper has the published budgets, and takes hundreds of "
            "core-days.",
        ),
    ] = "laptop",
    folder: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="DIR",
            readable=False,
            help="The folder for the results. [default: results/PRESET]",
        ),
    ] = None,
    list_studies: Annotated[bool, Option("--list", help="List the studies, and stop.")] = False,
    codes: Annotated[
        list[str] | None, study_option("--code", metavar="CODE,...", help="Run only these codes.")
    ] = None,
    fields: Annotated[
        list[str] | None,
        study_option(
            "--field",
            metavar="FIELD,...",
            help="Use only these sources of error rates: shipped chips, xyz:ETA or calibration files.",
        ),
    ] = None,
    seeds: Annotated[
        list[str] | None,
        study_option(
            "--seed",
            metavar="N,...",
            help="Use only these seeds. Each seed is one random draw of the qubits' error rates.",
        ),
    ] = None,
    scale: Annotated[
        float, study_option(metavar="FACTOR", help="Multiply the preset's shots by this factor.")
    ] = 1.0,
    runs: Annotated[
        Path | None,
        study_option(
            metavar="DIR",
            help="The folder of Google's published Sycamore runs, which the real-chip study needs.",
        ),
    ] = None,
    estimate: Annotated[
        bool, Option("--estimate", help="Print an estimate of the CPU time, and stop.")
    ] = False,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Rerun the paper's studies, and Chameleon's own.

    An interrupted study resumes where it stopped.

    \b
    Examples:
      chameleon bench --list
      chameleon bench speed
      chameleon bench memory --preset smoke --code surface:3 --field willow -o results/try
      chameleon bench all --preset paper --scheduler tcp://127.0.0.1:8786
    """
    from chameleon_cli.bench.catalogue import STUDIES
    from chameleon_cli.bench.scope import scope_from_options
    from chameleon_cli.cli.views import bench as view

    output = Output(as_json, quiet)
    narrowing = {"--code": codes, "--field": fields, "--seed": seeds, "--scale": scale != 1, "--runs": runs}
    sampling = {"--workers": options["workers"], "--scheduler": options["scheduler"]}
    if list_studies:
        others = {"STUDY": name, "--preset": preset != "laptop", "--output": folder, "--estimate": estimate}
        _warn_of_unused(output, narrowing | sampling | others, "--list, which runs nothing")
        output.table(
            ("study", "what it measures"),
            [(study.name, study.description) for study in STUDIES.values()],
            left=2,
        )
        output.document(
            {
                "studies": [
                    {"name": study.name, "description": study.description} for study in STUDIES.values()
                ]
            }
        )
        return
    if name is None:
        raise ChameleonError("no study is named; see `chameleon bench --list`, or run `chameleon bench all`")
    require_choice("study", name, (*STUDIES, "all", "report"))
    if name == "report":
        _warn_of_unused(
            output,
            narrowing | sampling | {"--estimate": estimate},
            "the report, which gathers finished studies",
        )
    elif name not in ("all", "real-chip"):
        _warn_of_unused(output, {"--runs": runs}, "any study but real-chip")
    if name in STUDIES and STUDIES[name].has_own_chips:
        _warn_of_unused(
            output,
            {"--code": codes, "--field": fields},
            f"the study {name}, which has its own chips and codes",
        )
    scope = scope_from_options(preset, codes or [], fields or [], seeds or [], scale, runs)
    folder = folder or Path("results") / preset
    if name == "report":
        output.document(view.write_and_announce_report(folder, output))
        return
    studies = view.applicable_studies(scope, output) if name == "all" else [STUDIES[name]]
    if estimate or preset == "paper":
        cost = view.show_cost(studies, scope, output)
        if estimate:
            output.document(cost)
            return
    documents = view.run_studies(studies, scope, folder, options["workers"], options["scheduler"], output)
    output.document(view.write_and_announce_report(folder, output) if name == "all" else documents[0])
