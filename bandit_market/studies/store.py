"""The finished cells that a study's folder keeps. Each is also a run's folder."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bandit_market.analysis.study_files import RESULTS, holds_study
from bandit_market.studies.cells import Cell
from market_server.files import market_to_dict
from market_server.play import journal
from market_server.play.journal import lock
from market_server.results import folder as files
from market_server.results.labels import file_name, policy_label
from market_server.results.result import Result
from market_server.results.storage import lightened, load_lightly, save_result
from protocol.errors import InputError

CELLS, RECORD = "cells", "cell.json"
FORMAT = 2
_AS_IN_FORMAT_1 = {"arm_policy": "known", "fresh_markets": False}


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
        now = _record(cell)
        try:
            # Format 1 had no labels, so a cell's place told its policy.
            then = {"policy": now["policy"], **_AS_IN_FORMAT_1, **json.loads(path.read_bytes())}
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged") from None
        if then.get("format") not in range(1, FORMAT + 1):
            raise InputError(f"{path} is in format {then.get('format')}: upgrade bandit-market")
        if then.get("parameters") == now["parameters"]:  # 1e5 may have been kept as a float
            then["parameters"] = now["parameters"]
        for key in list(now)[1:]:
            if json.dumps(then.get(key)) != json.dumps(now[key]):
                what = f"another {key}" if isinstance(now[key], str) else f"{key} {then.get(key)}"
                raise InputError(f"{self._folder} holds {cell} with {what.replace('_', ' ')}")
        return cell.named(load_lightly(path.parent))

    def has_journal(self, cell: Cell) -> bool:
        return (self.place(cell) / journal.FILE_NAME).exists()

    def keep(self, cell: Cell, result: Result, moves: bytes | None) -> Result:
        """Save the result and any journal, and return what is worth holding in memory.

        The record goes first and comes last: where it is, it describes the rest.
        """
        place = self.place(cell)
        place.mkdir(parents=True, exist_ok=True)
        for name in (RECORD, *files.FILES):
            (place / name).unlink(missing_ok=True)
        save_result(result, place, figure=False)
        if moves:
            files.write_atomically(place / journal.FILE_NAME, moves)
        files.write_atomically(place / RECORD, json.dumps(_record(cell), indent=2).encode())
        return lightened(result, place)


@contextmanager
def open_store(folder: Path, overwrite: bool) -> Iterator[Store]:
    """Claim a folder for one study at a time. It may hold an earlier state of a study."""
    marker = folder / CELLS / ".lock"
    if not (holds_study(folder) if (folder / files.SUMMARY).exists() else marker.exists()):
        files.claim_folder(folder, overwrite)
        if (folder / RESULTS).exists() and not overwrite:
            raise InputError(f"{folder} already holds {RESULTS}: {files.ADVICE}")
    marker.parent.mkdir(exist_ok=True)
    with marker.open("ab") as file:
        lock(file, str(folder))
        yield Store(folder)


def _record(cell: Cell) -> dict[str, Any]:
    """All that decides a result. Lanes and the way of running do not."""
    contender, settings = cell.contender, cell.settings
    market, recipe = market_to_dict(cell.market), cell.market.recipe
    return {
        "format": FORMAT,
        "rounds": settings.rounds,
        "trials": settings.trials,
        "seed": settings.seed,
        "arm_policy": settings.arm_policy,
        "fresh_markets": settings.fresh_markets,
        "market": _hash([market, asdict(recipe)] if recipe and settings.fresh_markets else market),
        "policy_file": hashlib.sha256(contender.source or b"").hexdigest(),
        "parameters": cell.parameters,
        "policy": policy_label(contender.spec.address),  # a function's has its fingerprint
    }


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
