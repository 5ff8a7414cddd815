"""The table of a factorial design: every effect with its direction, and the marginal means."""

import numpy as np

from ..data.samples import cell_labels
from ..inference.findings import Findings
from ..inference.means import Direction, Means, direction
from . import level_tables, tables, wording
from .numbers import interval, number, percent, steps
from .tables import Column, ShownTable


def effects(result: Findings, most: int) -> list[ShownTable]:
    every, outline = np.arange(len(result.labels)), result.outline
    shape = len(outline.strata), -1, len(result.design.responses)
    means = [result.means([*outline.by, *topic.factors]).shaped(*shape) for topic in outline.topics]
    directions = [_in_words(result, means, place) for place in every.tolist()]
    columns = [
        Column("Effect", result.labels, "words"),
        tables.statistic_column(result, every),
        Column("Effect size", [number(size, 1) for size in result.overview["effect_size"]]),
        *tables.test_columns(result, every),
        Column("Direction", directions, "remark"),
    ]
    described = f"{wording.noun(result)}s" if result.logged else wording.parameter(result)
    note = (
        "The effect size is in standard deviations. Each direction describes "
        f"the {described} of these data, and only a finding is evidence for it."
    )
    shown = [ShownTable.of("Effects", wording.title(result), columns, note, result.reject)]
    if len(result.design.responses) <= level_tables.MOST_BESIDE:
        shown.append(_marginal(result, means, most))
    return shown


def _in_words(result: Findings, means: list[Means], place: int) -> str:
    outline, responses = result.outline, result.design.responses
    where, topic, part = map(int, np.unravel_index(place, outline.shape))
    factors = outline.topics[topic].factors
    chosen = [part] if outline.by_response else slice(None)
    values, errors, _ = (x[where][:, chosen] for x in means[topic])
    if not (result.testable[place] and np.isfinite(values).all()):
        return ""
    units = np.ones(errors.shape[1]) if result.job.statistic.keeps_units else errors.mean(0)
    found = direction(factors, values, units)
    step = steps(errors[:, found.response])[0]
    if found.high[1] == found.low[1]:
        return "no difference"
    words = _sentence(found, step, len(factors[0].levels) == 2, result.logged)
    lower, upper = (result.overview[name][place] for name in ("lower", "upper"))
    if not np.isnan(lower):
        if result.overview["estimate"][place] <= 0:
            lower, upper = -upper, -lower
        gap, by = found.high[1] - found.low[1], "by"
        if result.logged:
            with np.errstate(over="ignore"):
                gap, lower, upper = np.exp([gap, lower, upper])
            step, by = _ratio_step(gap, step), "by a factor of"
        limits = f"{percent(result.coverage)} interval {interval(lower, upper, step)}"
        words += f", {by} {number(gap, step)} ({limits})"
    return (f"{responses[found.response]}: " if values.shape[1] > 1 else "") + words


def _ratio_step(ratio: float, step: float) -> float:
    """A logarithm's `step`, for the value that it is turned back into."""
    return steps(np.array([ratio * step / 10]))[0]


def _sentence(found: Direction, step: float, two: bool, logged: bool) -> str:
    """An effect's direction in words. `logged` values give geometric means and ratios."""

    def named(name: str, value: float) -> str:
        if logged:
            return f"{name} ({number(np.exp(value), _ratio_step(np.exp(value), step))})"
        return f"{name} ({number(value, step)})"

    high, low = named(*found.high), named(*found.low)
    if not found.pairs:
        return f"{high} is higher than {low}" if two else f"{high} is highest, and {low} lowest"
    (first, second), *others = found.pairs
    what = f"{second} / {first}" if logged else f"{second} - {first}"
    for first, second in others:
        what = f"the {'fold ' if logged else ''}change in {what} from {first} to {second}"
    return f"{what} is higher for {high} than for {low}"


def _marginal(result: Findings, means: list[Means], most: int) -> ShownTable:
    """The levels of each factor, and the cells of each interaction that was found."""
    outline, responses = result.outline, result.design.responses
    found, rows, pieces = np.max(result.reject.reshape(outline.shape), 2), [], []
    for where, topic in np.ndindex(found.shape):
        if len(factors := outline.topics[topic].factors) == 1 or found[where, topic]:
            name = outline.comparisons[where * found.shape[1] + topic]
            rows += [("" if i else name, cell) for i, cell in enumerate(cell_labels(factors))]
            pieces.append([x[where] for x in means[topic]])
    marginal = Means(*(np.concatenate(x)[:most] for x in zip(*pieces, strict=True)))
    names, levels = zip(*rows[:most], strict=True)
    columns = [
        Column("Factor", names, "words"),
        Column("Level", levels, "words"),
        *level_tables.mean_columns(result, marginal, responses),
    ]
    others = ["the other factors"] if len(outline.compared) > 1 else []
    note = level_tables.on_means(result, responses, others)
    note += wording.cut(most, len(rows), "first")
    title = level_tables.titled(result, responses)
    caption = f"Marginal {title[0].lower()}{title[1:]}"
    return ShownTable.of("Marginal means", caption, columns, note)
