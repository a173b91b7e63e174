"""`chameleon bench`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from chameleon_cli.cli import options as shared
from chameleon_cli.cli.output import Output
from chameleon_cli.support.errors import ChameleonError, require_choice


def run(
    name: Annotated[
        str | None,
        Argument(metavar="STUDY", help="A study from --list; all; or report, to gather finished ones."),
    ] = None,
    preset: Annotated[
        str, Option(metavar="smoke|laptop|paper", help="Seconds, an hour in all, or the published budgets.")
    ] = "laptop",
    folder: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", readable=False, help="[default: results/PRESET]")
    ] = None,
    list_studies: Annotated[bool, Option("--list", help="Describe the studies.")] = False,
    codes: Annotated[list[str] | None, Option("--code", metavar="CODE,...", help="Only these codes.")] = None,
    fields: Annotated[
        list[str] | None,
        Option("--field", metavar="FIELD,...", help="Only these of berlin, miami, willow and xyz:ETA."),
    ] = None,
    seeds: Annotated[list[str] | None, Option("--seed", metavar="N,...", help="Only these maps.")] = None,
    scale: Annotated[float, Option(metavar="X", help="Multiply the preset's shots.")] = 1.0,
    estimate: Annotated[bool, Option("--estimate", help="Print the cost of the sampling, and stop.")] = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Reproduce a study of the paper. An interrupted one resumes.

    \b
    Examples:
      chameleon bench --list
      chameleon bench speed
      chameleon bench memory --preset smoke --code surface:3 --field willow -o results/try
      chameleon bench all --preset paper --scheduler tcp://127.0.0.1:8786
    """
    from chameleon_cli.bench.catalogue import STUDIES
    from chameleon_cli.cli import bench_job

    output = Output(as_json, quiet)
    if list_studies:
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
    scope = bench_job.narrowed_scope(preset, codes or [], fields or [], seeds or [], scale)
    folder = folder or Path("results") / preset
    if name == "report":
        output.document(bench_job.report(folder, output))
        return
    studies = bench_job.applicable(scope, output) if name == "all" else [STUDIES[name]]
    if estimate or preset == "paper":
        cost = bench_job.show_cost(studies, scope, output)
        if estimate:
            output.document(cost)
            return
    documents = bench_job.run_studies(studies, scope, folder, workers, scheduler, output)
    output.document(bench_job.report(folder, output) if name == "all" else documents[0])
