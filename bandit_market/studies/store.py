"""The finished cells that a study's folder keeps. Each is also a run's folder."""

import hashlib
import json
import logging
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bandit_market.analysis.study_files import RESULTS, holds_study
from bandit_market.studies.cells import Cell
from market_server.files import market_to_dict
from market_server.options import options_of
from market_server.play import journal
from market_server.play.header import markets_as_arrays
from market_server.play.journal import lock
from market_server.play.settings import Settings
from market_server.results import folder as files
from market_server.results.labels import file_name, policy_label
from market_server.results.result import Result
from market_server.results.storage import DamagedResult, lightened, load_lightly, save_result
from protocol.errors import InputError
from protocol.usercode.code import UserCode

log = logging.getLogger(__name__)

CELLS, RECORD = "cells", "cell.json"
FORMAT = 3
_CHANGES = {  # in words, where the values would say nothing
    "market": "another market",
    "policy": "another policy",
    "policy_file": "another policy file",
    "code": "other code: the policy's program, or a module or data file that it loads, has changed",
    "agent_policies": "other policies for single agents",
    "measures": "other measures, or other code for them",
    "arm_policy": "another arm policy",
    "feedback": "another feedback level",
}


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def place(self, cell: Cell) -> Path:
        return self._folder / CELLS / file_name(cell.market_name) / file_name(cell.policy)

    def kept(
        self, cells: Sequence[Cell], overwrite: bool, journals: bool, need_replay: Container[Cell]
    ) -> dict[Cell, Result]:
        """The results that need not be played again. One that no longer fits needs `overwrite`."""
        if overwrite and (self._folder / files.SUMMARY).exists():
            self._start_over(cells)
        kept = {}
        for cell in cells:
            if journals and not (self.place(cell) / journal.FILE_NAME).exists():
                self._load(cell, overwrite)  # only to refuse replacing another cell
            elif result := self._load(cell, overwrite, cell in need_replay):
                kept[cell] = result
        return kept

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
        record = {"format": FORMAT, **_identity(cell)}
        files.write_atomically(place / RECORD, json.dumps(record, indent=2).encode())
        return lightened(result, place)

    def _start_over(self, cells: Sequence[Cell]) -> None:
        """The user's code may read files that we cannot know of, so none of its cells is kept.

        Without its summary the folder counts as unfinished, and the same command goes on from here.
        """
        for cell in cells:
            if cell.has_own_code:
                (self.place(cell) / RECORD).unlink(missing_ok=True)
        for name in (*files.FILES, RESULTS):
            (self._folder / name).unlink(missing_ok=True)

    def _load(self, cell: Cell, overwrite: bool, needs_replay: bool = False) -> Result | None:
        path = self.place(cell) / RECORD
        if not path.exists():
            return None
        try:
            then = _read_record(path)
            result = load_lightly(path.parent)
        except DamagedResult as error:
            log.warning("%s; playing %s again", error, cell)
            return None
        except InputError:
            if overwrite:
                return None
            raise
        if overwrite and then["format"] < FORMAT:  # it may lack measures, or hide an edited module
            return None
        if not (change := _change(then, result.settings, _identity(cell))):
            skipped_replay = result.replayed is None and then["format"] >= 3
            return None if needs_replay and skipped_replay else cell.named(result)
        if overwrite:
            return None
        if cell.settings.only_trial is not None and result.trials_played > 1:
            raise InputError(
                f"{self._folder} holds {cell} with all its trials: to play one alone, leave out"
                " --out",
                options=["out"],
            )
        raise files.in_the_way(f"{self._folder} holds {cell} with {change}")


@contextmanager
def open_store(folder: Path, overwrite: bool) -> Iterator[Store]:
    """Claim a folder for one study at a time. It may hold an earlier state of a study."""
    marker = folder / files.STUDY_LOCK
    with files.using_folder(folder):
        if not (holds_study(folder) if (folder / files.SUMMARY).exists() else marker.exists()):
            files.clear_folder(folder, overwrite)
            if (folder / RESULTS).exists() and not overwrite:
                raise files.in_the_way(f"{folder} already holds {RESULTS}")
        elif (folder / journal.FILE_NAME).exists():  # a run went into an unfinished study's folder
            files.clear_folder(folder, overwrite)
        marker.parent.mkdir(exist_ok=True)
        with marker.open("ab") as file:
            lock(file, str(folder))
            yield Store(folder)


def _read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        raise DamagedResult(path, "it is not JSON") from None
    if not isinstance(record, dict) or type(record.get("format")) is not int:
        raise DamagedResult(path, "it names no format")
    if record["format"] > FORMAT:
        raise InputError(f"{path} is in format {record['format']}: upgrade bandit-market")
    return record


def _change(then: dict[str, Any], played: Settings, now: dict[str, Any]) -> str | None:
    """How a kept cell differs from the one that is asked for, in words."""
    then = _settings_identity(played) | then  # for the options that came after it was kept
    if then.get("code") == now["code"]:  # the file may differ in its comments
        then["policy_file"] = now["policy_file"]
    if then["format"] < FORMAT:  # format 1 had no labels, so a cell's place told its policy
        then = {"policy": now["policy"], "code": now["code"], "agent_policies": {}} | then
    # A policy may have gained a parameter since, and 1e5 may have been kept as a float.
    if now["parameters"] | then.get("parameters", {}) == now["parameters"]:
        then["parameters"] = now["parameters"]
    for key, value in now.items():
        if json.dumps(then.get(key)) != json.dumps(value):
            return _CHANGES.get(key) or f"{key.replace('_', ' ')} {then.get(key)}"
    return None


def _identity(cell: Cell) -> dict[str, Any]:
    """All that decides a result."""
    own = zip(cell.market.agents, cell.specs, strict=False)
    return {
        **_settings_identity(cell.settings),
        "market": _hash_of_markets(cell),
        "policy_file": hashlib.sha256(cell.spec.code.source).hexdigest(),
        "parameters": cell.parameters,
        "policy": policy_label(cell.spec.address),  # a function's has its fingerprint
        "code": cell.spec.code.fingerprint,
        "agent_policies": {agent: spec.code.identity for agent, spec in own if spec != cell.spec},
    }


def _settings_identity(settings: Settings) -> dict[str, Any]:
    deciding = [option for option in options_of(Settings) if option.decides_result]
    return {option.name: _plain(getattr(settings, option.field)) for option in deciding}


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {name: _plain(value[name]) for name in sorted(value)}
    return value.identity if isinstance(value, UserCode) else value


def _hash_of_markets(cell: Cell) -> str:
    market, recipe = market_to_dict(cell.market), cell.market.recipe
    content: object = market
    if cell.market.rewards.function:
        market["rewards"] = cell.market.rewards.function.identity
    if cell.scenario.drawn:
        arrays = markets_as_arrays(cell.scenario.markets).values()
        content = [market, [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]]
    elif recipe and cell.settings.fresh_markets:
        if cell.market.rewards.function:  # named above, and without its folder
            recipe = replace(recipe, rewards=None)
        content = [market, recipe.as_dict()]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
