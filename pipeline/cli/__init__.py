"""The command line. Each command imports what it needs itself, so that --help answers at once."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ...connectors.errors import UserError
from .file_options import with_file_options

app = typer.Typer(
    help="Learns how machines wear from their own data, and forecasts how long each will keep running.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Plant = Annotated[Path, Argument(metavar="PLANT.TOML", help="The settings file.")]
At = Annotated[str | None, Option(metavar="TIME", help="Use only the events up to this time. Default: now.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
OneClass = Annotated[str | None, Option("--class", metavar="NAME", help="Only this class.")]
Since = Annotated[str | None, Option("--from", metavar="TIME", help="The first forecast.")]
Until = Annotated[str | None, Option("--to", metavar="TIME", help="No forecast after this.")]
Every = Annotated[str | None, Option(metavar="X", help="The step, such as 7d. Default: up to 40 steps.")]
Times = Annotated[list[str] | None, Option(metavar="TIME", help="Forecast just at this time. Repeatable.")]
Html = Annotated[Path | None, Option(metavar="FILE", help="Also write a report with plots.")]

_MOST_SIMULATED_ASSETS = 1_000_000
_MOST_WORKERS = max(16, 4 * (os.cpu_count() or 1))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wearline {version('wearline')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    duration: Annotated[str | None, Option("--for", metavar="TIME", help="Stop after this long, such as 30s.")] = None,
) -> None:
    """Run a simulated plant through an embedded broker and the real service."""
    from .commands.run import run_demo

    run_demo(duration)


@app.command()
@with_file_options
def init(
    *,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="History to propose settings from.")] = None,
    out: Annotated[Path, Option(help="The file to write.")] = Path("plant.toml"),
    overrides: dict[str, Any],
) -> None:
    """Write a commented plant.toml."""
    from .commands.init import write_starter

    write_starter(files or [], out, overrides)


@app.command()
def run(
    plant: Plant,
    log_format: Annotated[str, Option(metavar="FORM", envvar="WEARLINE_LOG_FORMAT", help="text or json.")] = "text",
) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    from .commands.run import run_service

    run_service(plant, log_format)


@app.command()
def listen(
    plant: Plant,
    topic: Annotated[list[str] | None, Option(metavar="FILTER", help="Repeatable. Default: all topics.")] = None,
    duration: Annotated[str, Option("--for", metavar="TIME", help="How long to listen.")] = "10s",
) -> None:
    """Show what arrives at the broker and how it would be read, and propose sources. Nothing is stored."""
    from .commands.listen import listen

    listen(plant, topic or ["#"], duration)


@app.command("import")
@with_file_options
def import_(
    plant: Plant,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV, TSV, xlsx, JSON Lines or Parquet.")],
    overrides: dict[str, Any],
    dry_run: Annotated[bool, Option("--dry-run", help="Show how each file is read, and store nothing.")] = False,
) -> None:
    """Add history from files: all of them, or none. Importing a file twice changes nothing."""
    from .commands.import_files import import_files

    import_files(plant, files, overrides, dry_run)


@app.command()
def retract(
    plant: Plant,
    asset: Annotated[str, Argument(help="Whose events are wrong.")],
    at: Annotated[str | None, Option(metavar="TIME", help="Those at this time, to the second.")] = None,
    since: Annotated[str | None, Option("--from", metavar="TIME", help="Or those from this time")] = None,
    until: Annotated[str | None, Option("--to", metavar="TIME", help="up to and including this one.")] = None,
    state: Annotated[str | None, Option(metavar="NAME", help="Only events with this state, or any with '*'.")] = None,
    indicator: Annotated[str | None, Option(metavar="NAME", help="Only these readings, or any with '*'.")] = None,
    reason: Annotated[str, Option(metavar="TEXT", help="Why, for the record.")] = "",
    dry_run: Annotated[bool, Option("--dry-run", help="Show the events, and change nothing.")] = False,
) -> None:
    """Take back wrong events. They are kept apart, and the model is learned without them."""
    from .commands.edits import retract

    retract(plant, asset, (at, since, until), state, indicator, reason, dry_run)


@app.command()
def undo(
    plant: Plant,
    numbers: Annotated[list[int] | None, Argument(metavar="[NUMBER]...", help="Without one, they are listed.")] = None,
) -> None:
    """Undo an import or a retraction."""
    from .commands.edits import undo

    undo(plant, numbers or [])


@app.command()
def backup(plant: Plant, file: Annotated[Path, Argument(help="The new file to write.")]) -> None:
    """Write a consistent copy of the store, also while the service runs."""
    from .commands.edits import back_up

    back_up(plant, file)


@app.command()
def restore(plant: Plant, file: Annotated[Path, Argument(help="What `backup` wrote.")]) -> None:
    """Put a backup in the store's place. The store that was there is kept beside it."""
    from .commands.edits import restore

    restore(plant, file)


@app.command()
def status(plant: Plant, at: At = None, as_json: Json = False) -> None:
    """Show the forecasts of all assets, riskiest first."""
    from .commands.status import show_status

    show_status(plant, at, as_json)


@app.command()
def model(
    plant: Plant,
    at: At = None,
    name: OneClass = None,
    as_json: Json = False,
    as_toml: Annotated[bool, Option("--toml", help="Print one class as a model.toml.")] = False,
) -> None:
    """Show what has been learned."""
    from .commands.status import show_model

    show_model(plant, at, name, as_json, as_toml)


@app.command()
def backtest(
    plant: Plant,
    name: OneClass = None,
    since: Since = None,
    until: Until = None,
    every: Every = None,
    at: Times = None,
    as_json: Json = False,
    html: Html = None,
) -> None:
    """Show how good past forecasts would have been, beside two simple baselines."""
    from .commands.backtest import Steps, show_backtest

    show_backtest(plant, Steps(name, since, until, every, at or []), as_json, html)


@app.command()
def export(
    plant: Plant,
    folder: Annotated[Path | None, Argument(help="Where to write one file for each table.")] = None,
    as_csv: Annotated[bool, Option("--csv", help="CSV instead of Parquet.")] = False,
    log: Annotated[bool, Option("--log", help="Instead, bring the export for `wearline fleet` up to date.")] = False,
) -> None:
    """Write the tables as files."""
    from .commands.log_export import export_log
    from .commands.status import export_tables

    if log == (folder is not None) or (log and as_csv):
        raise UserError("Give a FOLDER for the tables, or --log alone.")
    if folder is None:
        export_log(plant)
    else:
        export_tables(plant, folder, as_csv)


@app.command()
def simulate(
    model: Annotated[Path, Argument(metavar="MODEL.TOML", help="One class, with its parameters.")],
    assets: Annotated[int, Option(min=1, max=_MOST_SIMULATED_ASSETS, help="How many assets.")],
    duration: Annotated[str, Option("--for", metavar="TIME", help="A number in the model's unit, or such as 2y.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write states.csv and readings.csv.")],
    seed: Annotated[int, Option(min=0, help="The same seed gives the same history.")] = 0,
    inspect_every: Annotated[
        str | None, Option(metavar="TIME", help="Inspect this often, and report only the announced changes.")
    ] = None,
) -> None:
    """Write a simulated fleet history in the import format."""
    from .commands.simulate import write_simulation

    write_simulation(model, assets, duration, seed, out, inspect_every)


@app.command()
def solve(
    model: Annotated[Path, Argument(metavar="MODEL.TOML", help="One class, with its parameters.")],
    start: Annotated[str | None, Option("--from", metavar="STATE", help="Default: where a life begins.")] = None,
    elapsed: Annotated[str, Option(metavar="X", help="The time in that state so far, such as 3 or 12h.")] = "0",
    age: Annotated[str | None, Option(metavar="X", help="The time since new. Default: the elapsed time.")] = None,
    times: Annotated[str | None, Option(metavar="X,…", help="Such as 1,10,50. Default: the horizons.")] = None,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Also draw the curves, as PNG, SVG or PDF.")] = None,
) -> None:
    """Show every measure of a given model."""
    from .commands.solve import show_solution

    show_solution(model, start, elapsed, age, times, as_json, plot)


@app.command()
def discrete(
    plant: Plant,
    name: Annotated[str | None, Option("--class", metavar="NAME", help="Needed if there are several.")] = None,
    step: Annotated[str | None, Option(metavar="X", help="Such as 8h or 1d. Default: the class's step.")] = None,
    law: Annotated[
        str, Option(metavar="NAME", help="Or uniform, geometric, poisson, discrete_weibull, negative_binomial.")
    ] = "nonparametric",
    depends_on: Annotated[
        str, Option(metavar="ENDS", help="Which state decides a stay's law: from, to or none.")
    ] = "both",
    start: Annotated[str | None, Option("--from", metavar="STATE", help="Default: where a life begins.")] = None,
    ahead: Annotated[int | None, Option(min=1, metavar="K", help="Steps to solve. Default: the last horizon.")] = None,
    at: At = None,
    as_json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Also draw the curves, as PNG, SVG or PDF.")] = None,
) -> None:
    """Sample a class's history at a fixed step, and fit a semi-Markov chain to it."""
    from .commands.discrete import Question, show_chain

    show_chain(plant, Question(name, step, law, depends_on, start, ahead, at), as_json, plot)


alerts = typer.Typer(
    help="Try the receivers of alerts, or try the rules on the past.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(alerts, name="alerts")
RuleName = Annotated[str | None, Option("--rule", metavar="NAME", help="Only the alert with this name.")]


@alerts.command()
def test(plant: Plant = Path("plant.toml"), rule: RuleName = None) -> None:
    """Send a trial notice to each receiver, and say whether it arrived."""
    from .commands.alerts import send_trial

    send_trial(plant, rule)


@alerts.command()
def replay(
    plant: Plant = Path("plant.toml"),
    rule: RuleName = None,
    every: Annotated[
        str | None, Option(metavar="TIME", help="The step, such as 1d. Default: from the horizon.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how often each rule would have fired, and how long before each failure."""
    from .commands.alerts import show_replay

    show_replay(plant, rule, every, as_json)


fleet = typer.Typer(
    help="Learn one model for each class from the exports of many services.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.add_typer(fleet, name="fleet")
FleetFile = Annotated[Path, Argument(metavar="FLEET.TOML", help="Settings with the classes. A plant's will do.")]
Exports = Annotated[list[str], Argument(metavar="EXPORT...", help="Folders or URLs that are or hold exports.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler. Default: a local cluster.")]
WorkerCount = Annotated[
    int | None, Option(min=1, max=_MOST_WORKERS, metavar="N", help="Local processes. Default: one for each core.")
]


@fleet.command("status")
def fleet_status(
    settings: FleetFile,
    exports: Exports,
    at: At = None,
    as_json: Json = False,
    cluster: Cluster = None,
    workers: WorkerCount = None,
) -> None:
    """Show the forecasts of all assets, riskiest first."""
    from .commands.fleet import Request, show_status

    show_status(Request(settings, exports, cluster, workers), at, as_json)


@fleet.command("model")
def fleet_model(
    settings: FleetFile,
    exports: Exports,
    at: At = None,
    as_json: Json = False,
    out: Annotated[str | None, Option(metavar="LOCATION", help="Also write it there, as a prior for plants.")] = None,
    cluster: Cluster = None,
    workers: WorkerCount = None,
) -> None:
    """Show what all exports together teach."""
    from .commands.fleet import Request, show_model

    show_model(Request(settings, exports, cluster, workers), at, as_json, out)


@fleet.command("backtest")
def fleet_backtest(
    settings: FleetFile,
    exports: Exports,
    name: OneClass = None,
    since: Since = None,
    until: Until = None,
    every: Every = None,
    at: Times = None,
    as_json: Json = False,
    html: Html = None,
    cluster: Cluster = None,
    workers: WorkerCount = None,
) -> None:
    """Show how good past forecasts of the pooled model would have been."""
    from .commands.backtest import Steps
    from .commands.fleet import Request, show_backtest

    show_backtest(
        Request(settings, exports, cluster, workers), Steps(name, since, until, every, at or []), as_json, html
    )


def main() -> None:
    # The matrices are small. More threads would only spin, and take the cores from intake.
    for library in ("OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        app()
    except UserError as error:
        print(f"wearline: {error}", file=sys.stderr)
        sys.exit(2)
