"""The `qfmct` command. This module must not import JAX, so that `--help` answers at once."""

import functools
import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..version import __version__
from . import flags
from .flags import Flags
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

_DATA: Flags = {
    **flags.of("table"),
    "where": (flags.Where, None),
    **flags.of("model"),
    "sheet": (flags.Sheet, None),
    "delimiter": (flags.Delimiter, None),
    "decimal": (flags.Decimal, None),
    "encoding": (flags.Encoding, None),
    "header_line": (flags.HeaderLine, None),
    "na": (flags.Na, None),
}
_METHOD: Flags = {
    **flags.of("question"),
    # A family can be stated in several ways, so "pairs" must not count as given.
    "hypothesis": (flags.of("question")["hypothesis"][0], None),
    "pairs": (flags.Pairs, None),
    "contrasts": (flags.Contrasts, None),
    **flags.of("test"),
}
_PLAN: Flags = {
    "dropout": (flags.Dropout, None),
    "dropout_dependence": (flags.DropoutDependence, None),
    "baseline_correlation": (flags.BaselineCorrelation, None),
    "block_size": (flags.BlockSize, None),
    "cluster_size": (flags.ClusterSize, None),
    "icc": (flags.Icc, None),
}
_TABLE: Flags = {
    "format": (flags.Format, None),
    "output": (flags.Output, None),
    "plot": (flags.Plot, None),
}
_RESULT: Flags = _TABLE | {"report": (flags.Report, None), "estimates": (flags.Estimates, False)}
_ENGINE = flags.of("machine")
_JOB: Flags = {
    "progress": _ENGINE["progress"],
    "distributed": (flags.Distributed, False),
    "coordinator": (flags.Coordinator, None),
    "num_processes": (flags.Processes, None),
    "process_id": (flags.ProcessId, None),
}


def _command(shared: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command, with shared flags in the place of its `**options`."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(function).parameters.values()
        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        own += [
            keyword(name, annotation=kind, default=default)
            for name, (kind, default) in shared.items()
        ]
        option_names.update(parameter.name for parameter in own)
        function.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        function.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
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


@_command(_RESULT)
def demo(**options: Any) -> None:
    """Compare Egyptian skulls from five epochs."""
    _actions().demo(options)


@_command(_DATA | _METHOD | _RESULT | _ENGINE | _JOB)
def compare(
    file: Annotated[
        str,
        typer.Argument(help="Text, a workbook, Parquet, SPSS, Stata or SAS; - for standard input."),
    ],
    **options: Any,
) -> None:
    """Compare the groups in a file."""
    _actions().compare(file, options)


@_command(_RESULT | _JOB)
def run(
    config: Annotated[Path, typer.Argument(help="An analysis in TOML.")], **options: Any
) -> None:
    """Repeat the analysis that a config describes."""
    _actions().run(config, options)


@_command(_JOB)
def simulate(
    config: Annotated[Path, typer.Argument(help="A study in TOML.")],
    out: Annotated[Path, typer.Option(help="The folder for results and plots.", metavar="DIR")],
    **options: Any,
) -> None:
    """Simulate error rates and power. Run it again to resume."""
    _actions().simulate(config, out, options)


Source = Annotated[str, typer.Argument(help="Pilot data, or a scenario in a .toml file.")]


@_command(_DATA | _METHOD | _PLAN | _TABLE | _JOB)
def power(
    file: Source,
    sizes: flags.Sizes,
    effect: flags.Effect = "1",
    runs: flags.Runs = 2000,
    **options: Any,
) -> None:
    """Estimate the power at given group sizes."""
    _actions().power(file, sizes, effect, options | {"runs": runs})


@_command(_DATA | _METHOD | _PLAN | _TABLE | _JOB)
def sample_size(
    file: Source,
    target: flags.Target = 0.8,
    measure: flags.Measure = "any",
    ratios: flags.Ratios = None,
    effect: flags.Effect = "1",
    runs: flags.Runs = 2000,
    min_size: flags.MinSize = 5,
    max_size: flags.MaxSize = 2000,
    **options: Any,
) -> None:
    """Find the smallest group sizes that reach a power."""
    search = {"target": target, "measure": measure, "min_size": min_size, "max_size": max_size}
    _actions().sample_size(file, ratios, effect, options | search | {"runs": runs})


@app.command()
def bench() -> None:
    """Check this machine's GPU against its CPU, and print the times. It takes about a minute."""
    from .bench import bench

    raise typer.Exit(0 if bench() else 1)


def main() -> None:
    """The entry point."""
    with guarded():
        app(prog_name="qfmct")
