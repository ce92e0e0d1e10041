"""The finished cells that a study's folder keeps. Each is also a run's folder."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bandit_market.studies.cells import Cell
from bandit_market.studies.result_files import FORMAT, RESULTS, holds_study
from market_server.files import market_to_dict
from market_server.play.locks import lock as take_lock
from market_server.results import folder as files
from market_server.results.result import Result
from market_server.results.result_files import load_result, save_result
from protocol.errors import InputError

CELLS, RECORD = "cells", "cell.json"


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def place(self, cell: Cell) -> Path:
        return self._folder / CELLS / file_name(cell.market_name) / file_name(cell.policy)

    def kept(self, cell: Cell) -> Result | None:
        """The cell's result, if it has finished. InputError if that is not to be trusted."""
        path = self.place(cell) / RECORD
        if not path.exists():
            return None
        try:
            then = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged") from None
        for key, now in _record(cell).items():
            if json.dumps(then.get(key)) != json.dumps(now):
                what = f"another {key}" if isinstance(now, str) else f"{key} {then.get(key)}"
                raise InputError(f"{self._folder} holds {cell} with {what.replace('_', ' ')}")
        return load_result(path.parent)

    def keep(self, cell: Cell, result: Result) -> None:
        """The record goes first and comes last: where it is, it describes the rest."""
        place = self.place(cell)
        place.mkdir(parents=True, exist_ok=True)
        (place / RECORD).unlink(missing_ok=True)
        save_result(result, place, figure=False)
        files.write_atomically(place / RECORD, json.dumps(_record(cell), indent=2).encode())


@contextmanager
def open_store(folder: Path, overwrite: bool) -> Iterator[Store]:
    """Claim a folder for one study at a time. It may hold an earlier state of a study."""
    lock = folder / CELLS / ".lock"
    if not (holds_study(folder) if (folder / files.SUMMARY).exists() else lock.exists()):
        files.claim_folder(folder, overwrite)
        if (folder / RESULTS).exists() and not overwrite:
            raise InputError(f"{folder} already holds {RESULTS}: {files.ADVICE}")
    lock.parent.mkdir(exist_ok=True)
    with lock.open("ab") as file:
        take_lock(file, str(folder))
        yield Store(folder)


def file_name(name: str) -> str:
    """The name itself where every file system allows it; else a likeness, with a hash."""
    likeness = re.sub(r"[^a-z0-9=,.-]+", "_", name.lower())[-80:].strip(".-")
    return name if likeness == name else f"{likeness}_{_hash(name)[:8]}"


def _record(cell: Cell) -> dict[str, Any]:
    """All that decides a result. Lanes and the way of running do not."""
    return {
        "format": FORMAT,
        "rounds": cell.settings.rounds,
        "trials": cell.settings.trials,
        "seed": cell.settings.seed,
        "market": _hash(market_to_dict(cell.market)),
        "policy_file": hashlib.sha256(cell.source or b"").hexdigest(),
        "parameters": cell.parameters,
    }


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
