"""The `qfmct` command. This module must not import JAX, so that `--help` answers at once."""

import functools
import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..version import __version__
from .flags import DATA, DESIGN, ENGINE, JOB, METHOD, OUTPUT, POWER, RESULT, SEARCH, Flags
from .terminal import guarded, option_names

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # So that --n_resamples works as --n-resamples does.
    context_settings={
        "help_option_names": ["-h", "--help"],
        "token_normalize_func": lambda name: name.replace("_", "-"),
    },
)

_KIND = typer.Option(
    help="The figure of --plot: data, means, ranks, course, interaction, curve, map, forest, "
    "profiles, volcano, manhattan or ranked. Default: what suits the design.",
    metavar="NAME",
    rich_help_panel="Output",
)
FIGURE: Flags = {"kind": (Annotated[str | None, _KIND], None)}


def _command(shared: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command, with shared flags in the place of its `**options`."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        *parameters, _ = inspect.signature(function).parameters.values()
        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        parameters += [
            keyword(name, annotation=kind, default=default)
            for name, (kind, default) in shared.items()
        ]
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in parameters}
        option_names.update(function.__annotations__)
        app.command()(function)
        return function

    return register


@functools.cache
def _actions() -> Any:
    """Imports make many objects and no garbage, so the collector is kept from scanning them."""
    gc.disable()
    from . import actions

    gc.freeze()
    gc.enable()
    return actions


def _show_version(asked: bool) -> None:
    if asked:
        print(f"qfmct-jax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Find which groups or responses differ, with the family-wise error held at alpha."""


@_command(RESULT | FIGURE)
def demo(**options: Any) -> None:
    """Compare Egyptian skulls from five epochs."""
    _actions().demo(options)


@_command(DATA | METHOD | RESULT | FIGURE | ENGINE | JOB)
def compare(
    file: Annotated[
        str,
        typer.Argument(help="Text, a workbook, Parquet, SPSS, Stata or SAS; - for standard input."),
    ],
    **options: Any,
) -> None:
    """Compare the groups in a file."""
    _actions().compare(file, options)


@_command(RESULT | FIGURE | JOB)
def run(
    config: Annotated[Path, typer.Argument(help="An analysis in TOML.")], **options: Any
) -> None:
    """Repeat the analysis that a config describes."""
    _actions().run(config, options)


@_command(JOB)
def simulate(
    config: Annotated[Path, typer.Argument(help="A study in TOML.")],
    out: Annotated[Path, typer.Option(help="The folder for results and plots.", metavar="DIR")],
    **options: Any,
) -> None:
    """Simulate error rates and power. Run it again to resume."""
    _actions().simulate(config, out, options)


Source = Annotated[str, typer.Argument(help="Pilot data, or a scenario in a .toml file.")]


@_command(POWER | DATA | METHOD | DESIGN | OUTPUT | JOB)
def power(file: Source, **options: Any) -> None:
    """Estimate the power at given group sizes."""
    _actions().power(file, options)


@_command(SEARCH | DATA | METHOD | DESIGN | OUTPUT | JOB)
def sample_size(file: Source, **options: Any) -> None:
    """Find the smallest group sizes that reach a power."""
    _actions().sample_size(file, options)


@app.command()
def bench() -> None:
    """Check this machine's GPU against its CPU, and print the times. It takes about a minute."""
    from .bench import bench

    raise typer.Exit(0 if bench() else 1)


def main() -> None:
    """The entry point."""
    with guarded():
        app(prog_name="qfmct")
