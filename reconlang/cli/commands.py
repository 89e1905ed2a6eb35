"""The commands. Each hands its parameters to a Job, which reads the ones that all commands share."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..api import WlsOptions
from ..files import whole_file
from ..report import output
from ..runtime.parallel import thread_count
from ..runtime.problem.diagnostics import bad_input, envelope
from ..runtime.results.base import Result
from ..version import __version__
from . import console
from . import options as shared
from .help import Program
from .job import Job

app = Program()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"reconlang {__version__}")
        raise typer.Exit


@app.callback()
def recon(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Reconcile measurements with the balances that must hold."""


# fmt: off
@app.command()
def check(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.Outputs = None, json: shared.Json = False,
    every_row: shared.EveryRow = False, backend: shared.Backend = "auto", sheet: shared.Sheet = None,
    decimal: shared.Decimal = None, encoding: shared.Encoding = None, missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
) -> int:
    """Find mistakes in a model, and classify its variables."""
    job = Job(locals())
    with job.running() as model:
        result = model.check(job.data)
    return job.present(result)


@app.command()
def wls(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.FlowOutputs = None,
    alpha: Annotated[float, Option(metavar="P", help="The chance of a false alarm in each kind of test.")] = 0.05,
    drop: Annotated[list[str] | None, Option(metavar="A,B", help="Treat these as not measured.")] = None,
    eliminate: Annotated[bool, Option("--eliminate", help="Remove bad readings, and find leaks.")] = False,
    loss: Annotated[str, Option(metavar="NAME", help="squares; or, to give bad readings less weight, huber, "
    "fair, welsch or cauchy.")] = "squares",
    tuning: Annotated[float | None, Option(metavar="C", help="The tuning constant of a robust --loss.")] = None,
    starts: Annotated[int, Option(metavar="N", help="Search for a better minimum from N starts.")] = 1,
    relative: Annotated[str, Option(metavar="NAME", help="What an uncertainty in percent is a share of: "
    "reading or estimate.")] = "reading",
    seed: Annotated[int, Option(metavar="N", help="Chooses the random starts and restarts.")] = 0,
    json: shared.Json = False, every_row: shared.EveryRow = False, backend: shared.Backend = "auto",
    jobs: shared.Jobs = 1, scheduler: shared.Scheduler = None, sheet: shared.Sheet = None,
    decimal: shared.Decimal = None, encoding: shared.Encoding = None, missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
    substance: shared.Substance = None, member: shared.Member = None, scale: shared.Scale = None,
) -> int:
    """Reconcile by weighted least squares, with uncertainties and gross error tests."""
    job = Job(locals(), output.FLOW_FORMATS)
    thread_count(jobs)
    chosen = WlsOptions(
        alpha=alpha, eliminate=eliminate, loss=loss, tuning=tuning, starts=starts, relative=relative, seed=seed
    )
    dropped = ",".join(drop or ())
    needs_all_rows = len(job.outputs) > 1 or any(own.suffix.lower() in output.DRAWN_FORMATS for own in job.outputs)
    with job.running() as model:
        sources = job.read_data()
        result: Result | None = None
        if not sources or not sources.tables:
            result = model.wls(sources, drop=dropped, **chosen)
        elif needs_all_rows:
            result = model.wls_rows(sources, jobs=jobs, scheduler=scheduler, drop=dropped, **chosen)
    if result is not None:
        return job.present(result)
    assert sources is not None
    return job.stream_rows(sources, model.wls_blocks(sources, dropped, jobs, scheduler, **chosen))


@app.command()
def mcmc(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.FlowOutputs = None, draws: shared.Draws = None,
    chains: Annotated[int | None, Option(metavar="N", help="Chains to run; by default 4 or more.")] = None,
    seed: shared.Seed = None,
    sampler: Annotated[str, Option(metavar="NAME", help=("auto, independence, "
    "hamiltonian or manifold."))] = "auto",
    free: shared.Free = None,
    robust: Annotated[bool, Option("--robust", help="Widen the priors of outlying readings.")] = False,
    metric: Annotated[str, Option(metavar="NAME", help="euclidean, or standardized to ignore units.")] = "euclidean",
    save_draws: Annotated[Path | None, Option(metavar="FILE", help="Write the draws as .npz or .csv.")] = None,
    json: shared.Json = False, every_row: shared.EveryRow = False, backend: shared.Backend = "auto",
    jobs: shared.Jobs = 1, scheduler: shared.Scheduler = None, sheet: shared.Sheet = None,
    decimal: shared.Decimal = None, encoding: shared.Encoding = None, missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
    substance: shared.Substance = None, member: shared.Member = None, scale: shared.Scale = None,
) -> int:
    """Sample the Bayesian posterior, for priors of any shape."""
    job = Job(locals(), output.FLOW_FORMATS)
    with job.running() as model:
        result = model.mcmc(
            job.data, draws=draws, chains=chains, seed=seed, sampler=sampler, free=free, robust=robust,
            metric=metric, jobs=jobs, scheduler=scheduler,
        )
    return job.present(result)


@app.command()
def fuzzy(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.FlowOutputs = None, spread: shared.Spread = 3.0,
    tnorm: Annotated[str, Option(metavar="NAME", help="How possibilities combine: min, product or "
    "lukasiewicz.")] = "min",
    shape: Annotated[str, Option(metavar="NAME", help="triangular or gaussian, for 'v +- sd'.")] = "triangular",
    levels: Annotated[int | None, Option(metavar="N", help="Possibility levels at which to find exact "
    "intervals; by default 2, or 9 for a report.")] = None,
    json: shared.Json = False, every_row: shared.EveryRow = False, backend: shared.Backend = "auto",
    sheet: shared.Sheet = None, decimal: shared.Decimal = None, encoding: shared.Encoding = None,
    missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
    substance: shared.Substance = None, member: shared.Member = None, scale: shared.Scale = None,
) -> int:
    """Reconcile intervals and fuzzy numbers."""
    job = Job(locals(), output.FLOW_FORMATS)
    is_drawn = any(target.suffix.lower() == ".html" for target in job.outputs) and len(job.model.variables) <= 300
    with job.running() as model:
        cuts = (9 if is_drawn else 2) if levels is None else levels
        result = model.fuzzy(job.data, spread=spread, tnorm=tnorm, shape=shape, levels=cuts)
    return job.present(result)


@app.command()
def compare(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.FlowOutputs = None, draws: shared.Draws = None,
    seed: shared.Seed = None, spread: shared.Spread = 3.0, json: shared.Json = False,
    every_row: shared.EveryRow = False, backend: shared.Backend = "auto", jobs: shared.Jobs = 1,
    sheet: shared.Sheet = None, decimal: shared.Decimal = None, encoding: shared.Encoding = None,
    missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
    substance: shared.Substance = None, member: shared.Member = None, scale: shared.Scale = None,
) -> int:
    """Show least squares, MCMC and fuzzy results side by side."""
    job = Job(locals(), output.FLOW_FORMATS)
    with job.running() as model:
        result = model.compare(job.data, draws=draws, seed=seed, spread=spread, jobs=jobs)
    return job.present(result)


@app.command()
def variance(
    path: shared.ModelPath, data: shared.Data = None, outputs: shared.Outputs = None,
    estimator: Annotated[str, Option(metavar="NAME", help="indirect (from imbalances) or direct.")] = "indirect",
    window: Annotated[int | None, Option(metavar="N", help="Estimate in moving windows of N rows.")] = None,
    covariance: Annotated[list[str] | None, Option(metavar="A,B", help="Estimate this covariance too.")] = None,
    json: shared.Json = False, every_row: shared.EveryRow = False, backend: shared.Backend = "auto",
    sheet: shared.Sheet = None, decimal: shared.Decimal = None, encoding: shared.Encoding = None,
    missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
) -> int:
    """Estimate measurement variances from a time series."""
    job = Job(locals())
    if not data:
        raise bad_input("usage", "Give the time series with --data FILE.")
    with job.running() as model:
        result = model.variance(job.data, estimator=estimator, window=window, covariances=covariance or ())
    return job.present(result)


@app.command()
def audit(
    path: shared.ModelPath, data: shared.Data = None,
    outputs: shared.AuditOutputs = None,
    free: shared.Free = None,
    explain: Annotated[str | None, Option(metavar="A,B", help="Show only what concerns these variables.")] = None,
    json: shared.Json = False, every_row: shared.EveryRow = False, backend: shared.Backend = "auto",
    sheet: shared.Sheet = None, decimal: shared.Decimal = None, encoding: shared.Encoding = None,
    missing: shared.Missing = None,
    tags: shared.Tags = None, every: shared.Every = None, dates: shared.Dates = None, good: shared.Good = None,
    skip_unknown: shared.SkipUnknown = False,
) -> int:
    """Show the derivation, and verify it."""
    job = Job(locals(), output.AUDIT_FORMATS)
    with job.running() as model:
        result = model.audit(job.data, free=free, explain=explain or ())
    return job.present(result)
# fmt: on


def _announce(job: Job, path: Path, advice: str) -> None:
    warnings = job.model.system.warnings()
    job.warn(warnings)
    sys.stdout.write(
        output.pretty_json(envelope("ok", warnings) | {"path": str(path)})
        if job.given["json"]
        else f"Wrote {path}. {advice}\n"
    )


@app.command()
def build(
    path: shared.ModelPath,
    folder: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The package's folder and name.")],
    solvers: Annotated[
        str, Option(metavar="A,B", help="The solvers to put in it. The files of the others are left out.")
    ] = "wls,mcmc,fuzzy",
    json: shared.Json = False,
    backend: shared.Backend = "auto",
    encoding: shared.Encoding = None,
) -> None:
    """Write a standalone solver package that needs only numpy and scipy."""
    job = Job(locals())
    with job.running() as model:
        written = model.build(folder, solvers=solvers)
    _announce(
        job, folder, f"Use it with 'import {written.name}' from the folder above it, or install it with pip."
    )


@app.command()
def template(
    path: shared.ModelPath,
    target: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The .xlsx or .csv file to write.")
    ],
    rows: Annotated[bool, Option("--rows", help="A column for each meter, for many rows.")] = False,
    json: shared.Json = False,
    backend: shared.Backend = "auto",
    encoding: shared.Encoding = None,
) -> None:
    """Write a data sheet to fill in."""
    job = Job(locals())
    from ..report import sheets
    from ..tables.writer import write_csv, write_xlsx

    output.check_target(target, (".xlsx", ".csv"), [path])
    if target.exists():
        raise bad_input(
            "overwrite",
            "This file exists and may hold your data, so it is kept. Choose another name.",
            str(target),
        )
    table = sheets.template(job.model.system, rows)
    with whole_file(target) as scratch:
        if target.suffix.lower() == ".csv":
            write_csv(scratch, [table])
        else:
            write_xlsx(scratch, [("Data", [table])], fit_digits=False)
    _announce(job, target, "Fill it in, and give it back with --data.")


@app.command("import")
def import_model(
    path: Annotated[
        Path, Argument(metavar="FILE", help="A STAN trace, or a table of source, target and value.")
    ],
    target: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The .recon file to write.")],
    sd: Annotated[
        str | None, Option(metavar="5%", help="The uncertainty, where the table gives none.")
    ] = None,
    unit: Annotated[str | None, Option(metavar="TEXT", help="The unit, where the table gives none.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the model if it exists.")] = False,
    json: shared.Json = False,
    sheet: shared.Sheet = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    missing: shared.Missing = None,
) -> None:
    """Write a model from a solver trace of STAN, or from a table of flows."""
    from ..importers import import_source
    from ..tables.grid import ReadOptions

    output.check_target(target, (".recon",), [path])
    if target.exists() and not overwrite:
        message = "This model exists, so it is kept. Choose another name, or add --overwrite."
        raise bad_input("overwrite", message, str(target))
    reading = ReadOptions(sheet, decimal, encoding, tuple(missing or ()))
    text, diagnostics = import_source(path, sd, unit, reading)
    with whole_file(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    console.print_diagnostics(diagnostics)
    sys.stdout.write(
        output.pretty_json(envelope("ok", diagnostics) | {"path": str(target)})
        if json
        else f"Wrote {target}. Read it through, and then run: recon wls {target}\n"
    )


@app.command()
def lsp(
    stdio: Annotated[bool, Option("--stdio", help="Editors pass this. It changes nothing.")] = False,
) -> int:
    """Run the language server for an editor, on standard input and output."""
    try:
        from ..lsp.server import serve
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("pygls", "lsprotocol"):
            raise
        message = "The language server needs pygls 2 or later: install the extra 'lsp', as in pip install \".[lsp]\"."
        raise bad_input("missing-extra", message) from None
    return serve()
