"""What each command does."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import jax

from ..analysis import compare as analysis
from ..data.examples import skulls
from ..errors import InputError
from ..presentation import text
from ..presentation.output import printable
from . import inputs
from .delivery import PLAIN, Delivery
from .startup import start
from .terminal import tell


def demo(options: dict[str, Any]) -> None:
    delivery = Delivery(options)
    start(options)
    tell("Egyptian skulls from five epochs, in mm (Thomson and Randall-Maciver, 1905).")
    delivery.result(analysis.compare(skulls(), groups="epoch"))


def compare(file: str, options: dict[str, Any]) -> None:
    delivery = Delivery(options, inputs.sources(file, options))
    inputs.parse_hypotheses(options)
    data = inputs.read_with_flags(file, options)
    start(options)
    delivery.result(analysis.compare(data, **options))


def run(config: Path, flags: dict[str, Any]) -> None:
    from .config import load_analysis

    file, options = load_analysis(config)
    options = flags | options | {key: value for key, value in flags.items() if value}
    delivery = Delivery(options, [*inputs.sources(file, options), config])
    data = inputs.read(file, options)
    start(options)
    delivery.result(analysis.compare(data, **options))


def simulate(config: Path, out: Path, options: dict[str, Any]) -> None:
    from ..studies import simulation
    from ..studies.scores import scores

    start(options)
    table = simulation.simulate(config, out, **options)
    if jax.process_index() == 0:
        where = printable(str(out / "results.csv"))
        message = f"Wrote {len(table):,} rates to {where}, with a plot of each scenario beside it."
        for line in scores(table).to_string(index=False).splitlines():
            print(printable(line))
        print(message, flush=True)


def _plan(file: str, options: dict[str, Any]) -> Delivery:
    """Turn the flags into the arguments of `power` and `sample_size`, in place."""
    delivery = Delivery(options, inputs.sources(file, options), PLAIN)
    inputs.parse_hypotheses(options)
    if file.lower().endswith(".toml"):
        for key in ("where", *inputs.READER):
            if options.pop(key):
                raise InputError(
                    f"The option {key} is for pilot data. A scenario states its own model."
                )
        options["scenario"] = file
    else:
        options["pilot"] = inputs.read_with_flags(file, options)
    start(options)
    options["plot"] = delivery.plot if jax.process_index() == 0 else None
    return delivery


def power(file: str, options: dict[str, Any]) -> None:
    from ..studies import planning
    from ..studies.sentences import EVENTS

    counts: Any = inputs.numbers("sizes", options.pop("sizes"))
    options["effect"] = inputs.numbers("effect", options["effect"])
    delivery = _plan(file, options)
    same = len(counts) == 1 and "pilot" in options
    table = planning.power(counts[0] if same else counts, **options)
    rows = [["Effect", "Chance that", "Estimate", "Standard error"]]
    for row in table.to_dict("records"):
        rate, error = f"{row['rate']:.1%}", f"{row['standard_error']:.1%}"
        rows.append([f"{row['effect']:g}", EVENTS[row["measure"]], rate, error])
    summary = table.attrs["summary"]
    lines = [*text.aligned(rows, left=(1,)), "", text.wrap(summary)]
    delivery.table(table, lines, {"summary": summary})


def sample_size(file: str, options: dict[str, Any]) -> None:
    from ..studies import planning

    options["effect"], *more = inputs.numbers("effect", options["effect"])
    if more:
        raise InputError("--effect takes one number here. For a curve, use qfmct power.")
    options["ratios"] = inputs.numbers("ratios", options["ratios"]) if options["ratios"] else None
    delivery = _plan(file, options)
    found = planning.sample_size(**options)
    upper: dict[str, Any] = found.upper or dict.fromkeys(found.sizes, "?")
    rows = [["Group", "Size", "Simulation error (95%)"]]
    for group, size in found.sizes.items():
        rows.append([group, str(size), f"{found.lower[group]} to {upper[group]}"])
    summary = {name: value for name, value in vars(found).items() if name != "curve"}
    delivery.table(found.curve, [*text.aligned(rows), "", str(found)], summary)
