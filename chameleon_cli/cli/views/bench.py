"""The work of the `bench` command: running studies, and printing their costs and findings."""

from pathlib import Path
from typing import Any

from chameleon_cli.bench.catalogue import STUDIES
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.cost import core_seconds
from chameleon_cli.bench.report import claims_table, summary_table, write_report
from chameleon_cli.bench.runner import run_study
from chameleon_cli.bench.study import NothingToStudyError, Study
from chameleon_cli.cli.views.output import Output
from chameleon_cli.simulation.collection.pools import open_pool
from chameleon_cli.support.errors import ChameleonError, counted


def applicable_studies(scope: Scope, output: Output) -> list[Study]:
    """Return the studies that have something to measure in `scope`, and warn of each of the others."""
    studies = []
    for study in STUDIES.values():
        try:
            study.cells(scope)
            studies.append(study)
        except NothingToStudyError as reason:
            output.warn(f"skipping {study.name}: {reason}")
    return studies


def _format_core_time(seconds: float) -> str:
    """Return a CPU time as text, in the largest unit of which it is more than two."""
    unit, size = next(
        (pair for pair in (("days", 86400), ("hours", 3600), ("minutes", 60)) if seconds > 2 * pair[1]),
        ("seconds", 1),
    )
    return f"{seconds / size:,.0f} core-{unit}"


def show_cost(studies: list[Study], scope: Scope, output: Output) -> dict[str, Any]:
    """Print the estimated CPU time of some studies, and return the document of `--estimate --json`."""
    costs = core_seconds(studies, scope)
    for name, seconds in costs.items() if len(costs) > 1 else ():
        output.notice(f"  {name}: {_format_core_time(seconds)}")
    output.notice(
        f"Estimated cost of sampling: about {_format_core_time(sum(costs.values()))} (rough: "
        "from short pilots on this machine)."
    )
    return {"core_seconds": sum(costs.values()), "studies": costs}


def run_studies(
    studies: list[Study],
    scope: Scope,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    output: Output,
) -> list[dict[str, Any]]:
    """Run each study into `folder`, print its findings as it ends, and return the studies' documents."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ChameleonError(
            f"{folder}: cannot be made a folder ({error.strerror}); choose another with -o"
        ) from None
    documents = []
    with open_pool(workers, scheduler) as pool:
        for study in studies:
            with output.progress() as progress:
                documents.append(run_study(study, scope, folder, pool, progress))
            _show_study(documents[-1], folder, output)
    return documents


def _show_study(study: dict[str, Any], folder: Path, output: Output) -> None:
    """Print a finished study's summary, its comparison with the paper, and its notes."""
    output.line(f"{study['study']} ({study['preset']}): {study['description']}", "bold")
    output.table(*summary_table(study))
    if study["claims"]:
        output.line()
        output.table(*claims_table(study["claims"]), left=4)
    causes = dict.fromkeys(
        f"On the disagreement: {claim['cause']}" for claim in study["claims"] if claim["cause"]
    )
    for text in [*causes, *study["notes"], *study["departures"]]:
        output.line(text, "dim")
    output.line(f"Wrote {folder / study['study']}.csv, .png and .json in {study['seconds']:,.0f} s.")
    output.line()


def write_and_announce_report(folder: Path, output: Output) -> dict[str, Any]:
    """Write the HTML report of the finished studies in `folder`, say so, and return its document."""
    document = write_report(folder)
    verdicts = "; ".join(f"{verdict}, {count}" for verdict, count in document["verdicts"].items())
    output.line(
        f"Wrote {document['report']} from {counted(len(document['studies']), 'study', 'studies')}."
        + (f" Against the paper: {verdicts}." if verdicts else "")
    )
    return document
