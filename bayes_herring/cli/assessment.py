"""The commands for one stock and one fit."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_herring as bh
from bayes_herring._util.options import FIT_OPTIONS, AdviceOptions, SourceOptions
from bayes_herring.cli.options import (
    INTERRUPTED,
    NOT_CONVERGED,
    Model,
    Out,
    Priors,
    Run,
    Source,
    app,
    command,
    default_out,
    say,
)


class _Printer:
    """Prints a fit's answer the first time that it is called, and then what q = 1 adds."""

    has_printed = False

    def __call__(self, fit: "bh.Fit") -> None:
        from bayes_herring.advice.short_term.harvest import ShortTermAdvice
        from bayes_herring.reporting.headline import on_q_of_one

        for text in on_q_of_one(ShortTermAdvice.of(fit.advice)) if self.has_printed else [fit]:
            say(f"{text}\n")
        self.has_printed = True


@command(AdviceOptions, *FIT_OPTIONS)
def assess(
    source: Source,
    model: Model = None,
    priors: Priors = None,
    out: Out = None,
    q_one: Annotated[
        bool, typer.Option(help="Fit again with q = 1 for the latest spawn index, to compare.")
    ] = True,
    **options: Any,
) -> None:
    """Fit a model, and write a decision table and a report (by default under runs/)."""
    from bayes_herring.api import SHOW_EARLY

    out = out or default_out(source)
    # An unfinished run goes beside an earlier one, and a warning then says where.
    folder = "FOLDER" if (out / "manifest.json").exists() else out
    printer = _Printer()
    token = SHOW_EARLY.set(printer)
    try:
        fit = bh.assess(source, model, priors, out=out, q_one=q_one, **options)
    finally:
        SHOW_EARLY.reset(token)
    if not printer.has_printed:
        printer(fit)
    if not fit.diagnostics["complete"]:
        say(f"The draws so far are saved; `bayes-herring report {folder}` reports them.")
        raise typer.Exit(INTERRUPTED)
    say(f"Report: {out / 'report.html'}")
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)


@command(SourceOptions)
def check(
    source: Source,
    model: Model = None,
    priors: Priors = None,
    **options: Any,
) -> None:
    """Validate a source, and print what was read."""
    bh.check(source, model, priors, **options)


@command(SourceOptions, without=["control"])
def convert(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="DIR|FILE.xlsx", help="The folder or workbook.")],
    **options: Any,
) -> None:
    """Write a stock folder or workbook; also the way to start from an example."""
    from bayes_herring.stock.summary import describe_assumptions

    stock = bh.convert(source, out, **options)
    say(f"Wrote {stock.name} to {out}\n\n{describe_assumptions(stock.assumptions)}".strip())


@app.command()
def report(
    run: Run,
    out: Out = None,
    notebook: Annotated[
        bool, typer.Option("--notebook", help="Write an editable notebook instead.")
    ] = False,
) -> None:
    """Write a saved fit's tables, figures and report again."""
    say(f"Report: {bh.report(run, out, notebook=notebook)}")


@app.command("list")
def catalogue(
    kind: Annotated[
        str | None, typer.Argument(help="Only one: examples, models, priors, scenarios or rules.")
    ] = None,
) -> None:
    """List the examples, models, priors, scenarios and harvest rules."""
    from bayes_herring.catalogue import HEADINGS, grouped

    table, parts = grouped(kind), []
    width = table["name"].str.len().max() + 6
    for each, rows in table.groupby("kind", sort=False):
        lines = [f"{HEADINGS[each]}:"]
        for group, members in rows.groupby("group", sort=False):
            lines += [f"  {group}"] * bool(group)
            for name, description in zip(members["name"], members["description"], strict=True):
                line = f"    {name}".ljust(width) + description
                lines.append(textwrap.fill(line, 100, subsequent_indent=" " * width))
        parts.append("\n".join(lines))
    say("\n\n".join(parts))
