"""Whatever `compare` was given, as samples. pandas is loaded only for frames and files."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from . import sequencing
from .fitted import Fitted
from .labels import as_list, folded, label_text
from .layouts.lists import by_label, from_arrays
from .roles import LABELS, Roles, parts_of
from .samples import Samples
from .transforms import transformed

if TYPE_CHECKING:
    import pandas as pd

    from .formats.files import Reader


@dataclasses.dataclass(frozen=True)
class Selection:
    """Data of which only the rows count whose named columns have one of the listed labels."""

    data: Any
    where: Mapping[str, Sequence[Any]]


def load_samples(data: Any, roles: Roles | None = None, ordinal: bool = False) -> Samples:
    """Validate the data and split it into groups. If `ordinal`, ordered categories count too."""
    roles = roles or Roles()
    data, where = (data.data, data.where) if isinstance(data, Selection) else (data, {})
    if isinstance(data, Fitted):
        return data._samples(roles)
    if _is_path(roles.sample_sheet):
        numeric = [*as_list(roles.covariates), *as_list(roles.baseline)]
        sheet = read_sheet(roles.sample_sheet, roles.labels, numeric)
        roles = dataclasses.replace(roles, sample_sheet=sheet)
    if _is_path(data):
        data = read_data(data, roles, roles.labels)
    samples = _arrange(data, roles, where, ordinal)
    if roles.pooled or roles.missing == "model":
        moderated, modelled = roles.variance == "moderated", roles.missing == "model"
        samples = dataclasses.replace(
            samples, pooled=roles.pooled, moderated=moderated, modelled=modelled
        )
    if roles.slope is not None:
        samples = _with_predictor(samples)
    repeated = samples.within or samples.baselines is not None
    if samples.gaps == "model" and len(samples.columns) > 1 and not repeated:
        raise InputError(
            "missing='model' is for repeated measures, and these are separate responses. If the "
            "columns are visits, name them with the option occasions. Otherwise use "
            "missing='available'."
        )
    samples.check_sizes(samples.least)
    genes = roles.turned or is_annotated(data)
    # With arrays, `responses` only labels them, and with `names_from` it names the values' column.
    chosen = roles.responses is not None and (genes or bool(samples.given and not roles.names_from))
    if doubts := tuple(sequencing.doubts(samples, chosen, genes, roles.transform == "log_cpm")):
        samples = dataclasses.replace(samples, warnings=samples.warnings + doubts)
    whole = None
    if genes and chosen and roles.transform == "log_cpm":
        whole = _arrange(data, dataclasses.replace(roles, responses=None), where, ordinal)
    return transformed(samples, roles.transform, whole)


def read_data(
    source: Any, roles: Roles, labels: Sequence[Any], reader: Reader | None = None
) -> Any:
    """A file, as the layout needs it. The columns or rows named in `labels` stay as written."""
    from .formats.files import Reader
    from .formats.typed_files import read_annotated
    from .layouts.sheets import id_columns

    def as_text(names: list[str]) -> list[str]:
        ids = [] if roles.sample_sheet is None else id_columns(names, roles)
        return _among(names, [*labels, *parts_of(labels), *ids])

    if str(source).lower().endswith(".h5ad"):
        return read_annotated(source)
    in_rows = roles.subjects_in_columns and roles.sample_sheet is None
    return (reader or Reader()).read(
        source,
        as_text,
        label_rows=list(map(label_text, labels)) if in_rows else None,
        repeated_names=in_rows or roles.groups_in_columns,
    )


def read_sheet(
    source: Any, labels: Sequence[Any], numeric: Sequence[Any], reader: Reader | None = None
) -> pd.DataFrame:
    """A sample sheet, as text but for its `numeric` columns: 1.1 and 1.10 are two samples.

    Its header is the line that has one of `labels`. Of the data's `reader`, it shares the codes
    of `na` other than 0.
    """
    from .formats.files import Reader

    def as_text(names: list[str]) -> list[str]:
        numbers = _among(names, numeric)
        return [name for name in names if name not in numbers]

    shared = [x for x in map(label_text, as_list(reader and reader.na)) if x.strip("0.")]
    try:
        codes = [code for code in shared if "=" not in code]
        sheet = Reader(na=codes, headings=list(map(label_text, labels))).read(source, as_text)
    except InputError as error:
        remedy = ""
        if "option" in str(error):
            remedy = (
                " But such options reach only the data. Save the sample sheet as a plain CSV file "
                "of its own, or in Python read it with qf.read_table."
            )
        raise InputError(f"In the sample sheet: {error}{remedy}") from None
    sheet.attrs["notes"] = [f"In the sample sheet: {note}" for note in sheet.attrs["notes"]]
    sheet.attrs["path"] = str(source)
    return sheet


def is_annotated(data: Any) -> bool:
    """Whether it is AnnData, or made like it."""
    return not hasattr(type(data), "columns") and all(hasattr(data, x) for x in ("obs", "var", "X"))


def _is_path(source: Any) -> bool:
    return isinstance(source, (str, os.PathLike))


def _holds_frames(data: Any) -> bool:
    """Whether it is a list or dict with a frame for each group, none of them empty."""
    groups = list(data.values()) if isinstance(data, Mapping) else data
    if not (isinstance(groups, (list, tuple)) and groups):
        return False
    return all(hasattr(type(group), "columns") and group.shape[0] for group in groups)


def _among(names: list[str], labels: Sequence[Any]) -> list[str]:
    """The names that are among the labels. One that is absent is reported where it is needed."""
    wanted = folded(labels)
    return [name for name in dict.fromkeys(names) if name.casefold() in wanted]


def _arrange(data: Any, roles: Roles, where: Mapping[str, Any], ordinal: bool) -> Samples:
    annotated = is_annotated(data)
    if not (annotated or roles.turned):
        _check_names_not_values(data, roles)
        if not hasattr(type(data), "columns"):
            if _holds_frames(data):
                from .layouts.stacked import from_frames

                return from_frames(by_label(data), roles, ordinal)
            if not (roles.names_columns or roles.repeats):
                return from_arrays(by_label(data), roles.responses, roles.order, roles.missing)
    from .layouts.columns import Table
    from .layouts.frames import from_frame
    from .layouts.matrices import from_annotated, from_wide
    from .layouts.stacked import from_columns

    if annotated:
        return from_annotated(data, roles, where, ordinal)
    if roles.turned:
        return from_wide(data, roles, where, ordinal)
    if roles.groups_in_columns:
        return from_columns(data, roles, where, ordinal)
    whole = Table(data, ordinal)
    return from_frame(whole.without(~whole.where(where)), roles)


def _with_predictor(samples: Samples) -> Samples:
    """The first covariate stays among the columns, but is no longer one to adjust for."""
    matrix, (name, *others) = samples.covariates, samples.given["covariates"]
    if matrix is None or matrix.names[0] != name or samples.crossover:
        raise InputError(
            f"slope needs one value of {name!r} for each subject, shared by all its responses and "
            "occasions. Give such a column, and no period among the blocks."
        )
    if any(categories.start == 0 for categories in matrix.categories):
        raise InputError(
            f"slope needs numbers, and {name!r} holds labels. Turn them into numbers, or compare "
            f"them with groups={name!r}."
        )
    return dataclasses.replace(
        samples,
        slope=matrix.described[0],
        covariates=matrix._replace(described=matrix.described[1:]),
        given=samples.given | {"slope": name, "covariates": others},
        warnings=tuple(x for x in samples.warnings if not x.startswith(f"The covariate {name!r}")),
    )


def _check_names_not_values(data: Any, roles: Roles) -> None:
    rows = getattr(data, "shape", (0,))[0]
    columns = set(map(str, getattr(data, "columns", ())))
    for option in (*LABELS, "responses", "covariates"):
        given = getattr(roles, option)
        if option == "responses" and not columns:
            continue
        for value in [given, *(given if isinstance(given, (list, tuple)) else ())]:
            if rows < 4 or len(items := as_list(value)) != rows or set(map(str, items)) <= columns:
                continue
            name = str(getattr(value, "name", None) or option.removesuffix("s"))
            call = f"qf.compare(data, {option}={name!r})"
            if name not in columns and name not in getattr(getattr(data, "index", 0), "names", ()):
                frame = "data.toarray()" if hasattr(data, "toarray") else "data"
                frame = frame if columns else f"pd.DataFrame({frame})"
                call = f"qf.compare({frame}.assign(**{{{name!r}: values}}), {option}={name!r})"
            raise InputError(f"{option} takes the name of a column, not its values. Call {call}.")
