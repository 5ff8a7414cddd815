"""What all configs share: TOML, a format version, and errors that name the key."""

from __future__ import annotations

import os
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from ..data.formats.encoding import decode
from ..errors import InputError, unknown
from ..hypotheses.custom import Hypotheses

CONFIG_VERSION = 2
_MOST_BYTES = 2**24


class Section(pydantic.BaseModel):
    """A table of a config. Unknown keys and values of the wrong type are errors."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Versioned(Section):
    version: int = CONFIG_VERSION


class Matrices(Section):
    blocks: list[list[list[float]]]
    rhs: list[list[float]] | None = None
    labels: list[str] | None = None


class OwnFamily(Section):
    """The keys that stand for a `Hypotheses` object."""

    pairs: list[list[str]] | None = None
    contrasts: dict[str, dict[str, float]] | None = None
    matrices: Matrices | None = None

    def family(self, name: str | None) -> str | Hypotheses:
        """The family that these keys state, or else the named one."""
        given = [key for key in OwnFamily.model_fields if getattr(self, key) is not None]
        if len(given) + (name is not None) > 1:
            raise InputError("Give only one of hypothesis, pairs, contrasts and matrices.")
        if self.pairs is not None:
            return Hypotheses.from_pairs(self.pairs)
        if self.contrasts is not None:
            return Hypotheses.from_contrasts(self.contrasts)
        if self.matrices is not None:
            return Hypotheses.from_matrices(**self.matrices.model_dump())
        return "pairs" if name is None else name


Config = TypeVar("Config", bound=Section)
Source = Mapping[str, Any] | str | os.PathLike[str]


def read_config(source: Source) -> dict[str, Any]:
    """A TOML file's content, or a mapping in the types that TOML has."""
    if isinstance(source, Mapping):
        return _plain(source)
    try:
        with Path(source).open("rb") as stream:
            raw = stream.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise InputError(f"{str(source)!r} is too large to be a config. Check the path.")
        return tomllib.loads(decode(raw, None, []))
    except OSError as error:
        raise InputError(
            f"Cannot read {str(source)!r}: {error.strerror}. Check the path."
        ) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{str(source)!r} is not valid TOML: {error}.") from None
    except TypeError:
        raise InputError("A config must be a dict, or the path of a TOML file.") from None


def validate(model: type[Config], content: Mapping[str, Any]) -> Config:
    """Check a config against its model."""
    version = content.get("version", CONFIG_VERSION) if issubclass(model, Versioned) else 1
    if type(version) is not int or version < 1:
        raise InputError(
            f"The config's version must be a whole number without quotes, not {version!r}. "
            "Write it as in version = 1."
        )
    if version > CONFIG_VERSION:
        raise InputError(
            f"The config has version {content['version']!r}, and this release reads up to "
            f"{CONFIG_VERSION}. Upgrade qfmct-jax, or correct the key version."
        )
    try:
        return model.model_validate(content)
    except pydantic.ValidationError as error:
        # A misspelt key explains a missing one; of a union's branches the deepest is the one meant.
        fault = max(error.errors(), key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"])))
    path = _path(content, fault["loc"], keep_last=fault["type"] == "missing")
    if fault["type"] == "extra_forbidden":
        *above, key = fault["loc"]
        raise InputError(f"In the config, at {path}: {unknown('key', key, _keys(model, above))}")
    if fault["type"] == "missing":
        raise InputError(f"The config lacks the key {path}. Add it.")
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    where = f", at {path}" if path else ""
    shown = "" if isinstance(fault["input"], (dict, list)) else f", not {fault['input']!r}"
    raise InputError(f"In the config{where}: {message}{shown}.") from None


def _path(content: Any, steps: tuple[Any, ...], keep_last: bool) -> str:
    """The key as the user wrote it: without pydantic's names for the branches of a union."""
    path = ""
    for step in steps:
        is_key = isinstance(content, dict) and step in content
        is_place = isinstance(content, list) and isinstance(step, int)
        if is_key or is_place:
            path += f"[{step + 1}]" if isinstance(step, int) else f".{step}"
            content = content[step]
    return (path + (f".{steps[-1]}" if keep_last else "")).lstrip(".")


def _sections(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _sections(inner)


def _keys(model: type[Section], steps: list[Any]) -> list[str]:
    for step in steps:
        if step in model.model_fields:
            model = next(_sections(model.model_fields[step].annotation), model)
    return list(model.model_fields)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
