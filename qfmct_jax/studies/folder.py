"""A study's folder: its state, from which it resumes, and its results so far."""

from __future__ import annotations

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..policy.released import Rules
from ..presentation.output import write_atomically
from ..version import __version__
from .config import Study
from .schema import validate

FORMAT_VERSION = 2
STATE, RESULTS = "study.json", "results.csv"
_ATTEMPTS, _PAUSE_SECONDS = 5, 0.3


class Folder:
    """`study.json` holds the config and whole counts, and is the only file that is read back."""

    def __init__(self, path: str | os.PathLike[str], study: Study) -> None:
        self.path, self._study, self.rules = Path(path), study, Rules.CURRENT
        self._unwritten: str | None = None

    def study(self) -> Study:
        """The study to run. One that an earlier release began keeps its defaults and its `auto`."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((self.path / STATE).read_text(encoding="utf-8"))
            self.rules = Rules.OF_0_2 if stored["format_version"] == 1 else Rules(stored["auto"])
            if stored["config"]["version"] == 1:
                self._study = self._study.as_of_version_1()
        return self._study

    def open(self) -> list[dict[str, Any]]:
        """Each started scenario's runs and counts. Refuses a folder that is another study's."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not (self.path / STATE).exists():
                if (self.path / RESULTS).exists() or any(self.path.glob("scenario-*.png")):
                    raise InputError(
                        f"{str(self.path)!r} holds other results. Choose another folder."
                    )
                if self._claim():
                    return []
            stored = json.loads((self.path / STATE).read_text(encoding="utf-8"))
            version, config, scenarios = (
                stored[key] for key in ("format_version", "config", "scenarios")
            )
        except OSError as error:
            raise InputError(
                f"Cannot use the folder {str(self.path)!r}: {error.strerror}."
            ) from None
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise self.damaged() from None
        if version not in (1, FORMAT_VERSION):
            raise InputError(
                f"{str(self.path)!r} has format version {version}. Upgrade qfmct-jax to open it."
            )
        if stored.get("auto", Rules.OF_0_2) not in list(Rules):
            raise InputError(
                f"{str(self.path)!r} was begun by a later release. Upgrade qfmct-jax to resume it."
            )
        if validate(Study, config).model_dump() != self._study.model_dump():
            raise InputError(
                f"{str(self.path)!r} holds the results of another config. Choose another folder, "
                f"or resume with the config that is stored in its {STATE}."
            )
        return scenarios

    def damaged(self) -> InputError:
        return InputError(
            f"{str(self.path / STATE)!r} is damaged or not a study's, or another study is just "
            "starting there. Choose another folder."
        )

    def save(self, scenarios: list[dict[str, Any]], table: str) -> None:
        """The table can wait if another program holds it, as Excel does on Windows."""
        write_atomically(self.path / STATE, self._state(scenarios))
        self._unwritten = table
        with contextlib.suppress(InputError):
            self._write_table()

    def finish(self) -> None:
        """Write the table if that is still to be done."""
        for _ in range(_ATTEMPTS):
            try:
                return self._write_table()
            except InputError as error:
                cause = str(error).rpartition(". ")[0]
                time.sleep(_PAUSE_SECONDS)
        raise InputError(
            f"{cause}. The study is finished, and its counts are safe in {STATE}. Close any "
            "program that has the table open, and run the study again to write it."
        )

    def _write_table(self) -> None:
        if self._unwritten is not None:
            write_atomically(self.path / RESULTS, self._unwritten)
            self._unwritten = None

    def _claim(self) -> bool:
        """Create the state, unless another study has just done so. Only one can succeed."""
        state = self._state([])
        try:
            with (self.path / STATE).open("x", encoding="utf-8") as stream:
                stream.write(state)
        except FileExistsError:
            return False
        except OSError:  # an empty state would bar the folder
            (self.path / STATE).unlink(missing_ok=True)
            raise
        return True

    def _state(self, scenarios: list[dict[str, Any]]) -> str:
        state = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "auto": int(self.rules),
            "config": self._study.model_dump(exclude_none=True),
            "scenarios": scenarios,
        }
        return json.dumps(state)


class Log:
    """A CSV file that grows with a study. The state says how much of it is complete."""

    def __init__(self, path: Path) -> None:
        self._path, self.length = path, 0

    def cut(self, length: int) -> None:
        """Drop the rows of runs that were not counted, and will be done again."""
        if length > (self._path.stat().st_size if self._path.exists() else 0):
            raise InputError(
                f"{str(self._path)!r} lacks runs that the study has done. Restore it, or choose "
                "another folder."
            )
        self.length = length

    def append(self, table: str) -> None:
        rows = table.partition("\n")[2] if self.length else table
        try:
            with self._path.open("ab") as stream:
                stream.truncate(self.length)
                self.length += stream.write(rows.encode())
        except OSError as error:
            raise InputError(
                f"Cannot write {str(self._path)!r}: {error.strerror}. Close any program that has "
                "it open, and run the study again."
            ) from None
