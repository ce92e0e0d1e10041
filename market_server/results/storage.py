"""A result as files, and back. docs/results.md gives the formats."""

import csv
import io
import json
import platform
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from types import NoneType
from typing import Any
from zipfile import BadZipFile

import numpy as np

from market_server.files import market_to_dict
from market_server.files.cells import name_to_cell
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import options_of
from market_server.play import journal
from market_server.play.header import markets_as_arrays, markets_from_arrays, saved_market
from market_server.play.recordings import Recorded
from market_server.play.settings import Settings
from market_server.results.folder import (
    ARRAYS,
    FIGURE,
    STUDY_LOCK,
    SUMMARY,
    TABLES,
    expendable,
    replacing,
    write_atomically,
)
from market_server.results.labels import policy_label
from market_server.results.measure import Floats, Measure, Spread, standard_error
from market_server.results.result import Ending, Result, row_names, warn_of_failed_replays
from protocol.errors import InputError

FORMAT = 3

# What a user's measure may not be called: it is an attribute, a key, an array and a column too.
RESERVED_NAMES = frozenset(
    [
        *dir(Result),
        *(field.name for field in fields(Result)),
        *("format", "recipe", "versions", "checksums"),
        *("means", "arm_ranks", "arm_means", "refused", "capacities", "file", "allow_pickle"),
        *("agent", "arm", "trial", "round", "policy", "label", "class", "market_seed"),
        *(option.name for option in options_of(Settings, Recipe, Rewards)),
    ]
)

_QUARTILES = ("mean", "q25", "q75")
_EDITABLE = ("labels", "model", "notices", "warnings", "versions", "checksums")  # by the user
# Formats 1 and 2 did not describe their measures.
_OLD_MEASURES = {
    "regret": ("agent", "regret"),
    "collision_regret": ("agent", "collision regret"),
    "pessimal_regret": ("agent", "pessimal regret"),
    "clipped_regret": ("agent", "clipped regret"),
    "arm_regret": ("arm", "arm regret"),
    "worst_regret": ("trial", "worst agent's regret"),
    "total_regret": ("trial", "total regret"),
    "unstable_rounds": ("trial", "unstable rounds"),
    "off_optimal_rounds": ("trial", "off-optimal rounds"),
}


class DamagedResult(InputError):
    """A saved result's file was cut off or changed."""

    def __init__(self, path: Path | str, problem: str) -> None:
        super().__init__(path, problem)

    def __str__(self) -> str:
        return "{} is damaged: {}".format(*self.args)


def summary_of(result: Result) -> dict[str, Any]:
    """What `--json` prints."""
    renumbered = result.trial_ids != tuple(range(1, result.trials_played + 1))
    return {
        "format": FORMAT,
        "stable_match": result.stable_match,
        "ended_on": {agent: ending._asdict() for agent, ending in result.ended_on.items()},
        **{key: _plain(getattr(result, key)) for key in result.measures},
        "measures": {
            key: {"scope": measure.scope, "title": measure.title, "featured": measure.featured}
            for key, measure in result.measures.items()
        },
        "settled": result.settled,
        "digest": result.digest,
        "finished": result.finished,
        "rounds_played": result.rounds_played,
        "trials_played": result.trials_played,
        "trial_ids": list(result.trial_ids) if renumbered else None,
        "worst_trial": result.worst_trial,
        "replayed": result.replayed,
        "replay_difference": result.replay_difference,
        "policies": result.policies,
        "labels": result.labels,
        "horizons": result.horizons,
        "model": result.model,
        "records": {name: list(by_agent) for name, by_agent in result.records.items()},
        "records_cut": result.records_cut,
        "notices": list(result.notices),
        "warnings": result.warnings,
        "settings": result.settings.as_dict(),
    }


def save_result(result: Result, folder: Path, *, figure: bool = True) -> None:
    """Where the summary is, the rest is, but for the figure: that cannot cost the results."""
    checksums = {}
    for scope, (curves_name, trials_name) in TABLES.items():
        if not (measures := measures_of(result, scope)):
            continue
        names = row_names(result.market, scope)
        tables = {
            curves_name: {"round": np.array(result.checkpoints), **_curve_columns(measures)},
            trials_name: {"trial": np.array(result.trial_ids)}
            | {key: measure.by_trial for key, measure in measures.items()},
        }
        for name, columns in tables.items():
            write_atomically(folder / name, _table(scope, names, columns))
            checksums[name] = _checksum_of_numbers(columns)
    with replacing(folder / ARRAYS) as file:
        np.savez(file, allow_pickle=False, **_arrays(result))
    recipe = result.market.recipe
    summary = summary_of(result) | {
        "market": market_to_dict(result.market),
        "recipe": recipe and recipe.as_dict(),
        "versions": _versions(),
    }
    summary["checksums"] = checksums | {SUMMARY: _checksum_of_summary(summary)}
    write_atomically(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False).encode())
    if figure:
        with expendable(folder / FIGURE):
            from market_server.results.figure import draw_run, save_figure  # slow to load

            save_figure(draw_run(result), folder / FIGURE)


def measures_of(result: Result, scope: str) -> dict[str, Measure]:
    return {key: measure for key, measure in result.measures.items() if measure.scope == scope}


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([name_to_cell(cell) if type(cell) is str else cell for cell in row])
    return text.getvalue().encode()


def _plain(final: Spread | dict[str, Spread]) -> dict[str, Any]:
    return final.as_dict() if isinstance(final, Spread) else {k: _plain(final[k]) for k in final}


def _curve_columns(measures: Mapping[str, Measure]) -> dict[str, Floats]:
    columns = {
        f"{key}_{part}": measure.curves[..., at]
        for key, measure in measures.items()
        for at, part in enumerate(_QUARTILES)
    }
    for key, measure in measures.items():  # last, so that the columns of format 1 keep their places
        if measure.se is not None and measure.median is not None:
            columns |= {f"{key}_se": measure.se, f"{key}_median": measure.median}
    return columns


def _table(scope: str, names: Iterable[str], columns: Mapping[str, Any]) -> bytes:
    """The first column is (steps,), the rounds or the trials. The others are (names, steps)."""
    steps, *values = columns.values()
    lines = [as_csv([list(columns) if scope == "trial" else [scope, *columns]]).decode()]
    for name, rows in zip(names, _as_text(np.stack(values, axis=-1)), strict=True):
        # With an empty second cell, the name is followed by its comma.
        front = "" if scope == "trial" else as_csv([[name, ""]]).decode().removesuffix("\r\n")
        for step, row in zip(steps.tolist(), rows, strict=True):
            lines.append(f"{front}{step},{','.join(row)}\r\n")
    return "".join(lines).encode()


def _as_text(numbers: Floats) -> Any:
    """As nested lists. Most of the time of saving goes here, so equal numbers share their text."""
    bits = numbers.view(f"u{numbers.itemsize}")  # to keep -0.0 apart from 0.0
    distinct, places = np.unique(bits, return_inverse=True)
    texts = np.array([repr(number) for number in distinct.view(numbers.dtype).tolist()], object)
    return texts[places.reshape(numbers.shape)].tolist()


def _arrays(result: Result) -> dict[str, Any]:
    arrays = {"format": FORMAT, "digest": result.digest, **markets_as_arrays(result.markets)}
    for key, measure in result.measures.items():
        if (curves := measure.trial_curves) is not None:
            arrays[key] = curves
    every = (recorded for by_agent in result.records.values() for recorded in by_agent.values())
    for number, recorded in enumerate(every):
        arrays |= {f"record_{number}_{part}": values for part, values in recorded._asdict().items()}
    return arrays


def _checksum_of_numbers(columns: Mapping[str, Any]) -> int:
    """Of seven digits or so, since a table that pandas has saved again can differ in its last."""
    checksum = 0
    for name in sorted(columns):
        values = np.nan_to_num(np.asarray(columns[name], "<f4"), nan=-1) + 0  # no -0, and one NaN
        checksum = zlib.crc32(values.tobytes(), checksum)
    return checksum


def _checksum_of_summary(summary: Mapping[str, Any]) -> int:
    covered = {key: value for key, value in summary.items() if key not in _EDITABLE}
    return zlib.crc32(json.dumps(covered).encode())


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = ("bandit-market", "numpy", "pyzmq", "msgpack")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def load_result(folder: str | Path) -> Result:
    """Open a saved run. It never runs the user's code.

    Args:
        folder: The folder that a run was given as `out`.

    Returns:
        The result as it was saved. If it failed its replay, a warning is logged.

    Raises:
        InputError: The folder holds no run, a file was cut off or changed, or the format is newer
            than this version.
    """
    result = load_lightly(Path(folder))
    measures = {}
    for key, measure in result.measures.items():
        curves = measure.trial_curves
        if curves is not None and curves.shape[-1] == result.trials_played:
            means = curves.mean(axis=-1, dtype=np.float64)
            if not _agree(means, measure.curves[..., 0], 1e-6 * np.abs(curves).max()):
                path = Path(folder, TABLES[measure.scope][0])
                raise DamagedResult(path, f"its {key} is not that of {ARRAYS}")
        measures[key] = replace(measure, _trial_curves=curves)
    warn_of_failed_replays([result])
    return replace(result, measures=measures)


def load_lightly(folder: Path) -> Result:
    """Each trial's own curves stay on the disk until they are asked for."""
    summary = read_summary(folder)
    if "cells" in summary:
        raise InputError(f"{folder} holds a study or a comparison, not one run: use load_study")
    entry = partial(entry_of, folder / SUMMARY, summary)
    if summary["format"] >= 3:
        if entry("checksums", dict).get(SUMMARY) != _checksum_of_summary(summary):
            raise DamagedResult(folder / SUMMARY, "it was changed after it was saved")
    else:
        _check_old_summary(folder / SUMMARY, summary)
    market, policies = saved_market(summary), entry("policies", dict)
    checkpoints: tuple[int, ...] = ()
    measures: dict[str, Measure] = {}
    described = _described_measures(summary)
    for scope in TABLES:
        if own := {key: each for key, each in described.items() if each["scope"] == scope}:
            rows = len(row_names(market, scope))
            checkpoints, found = _read_measures(folder, summary, scope, rows, own)
            measures |= found
    result = Result(
        market=market,
        settings=Settings(**summary["settings"]),
        policies=policies,
        stable_match=entry("stable_match", dict, NoneType) or {},
        ended_on={agent: Ending(**ending) for agent, ending in summary["ended_on"].items()},
        settled=entry("settled", float, int, NoneType),
        digest=entry("digest", str),
        checkpoints=checkpoints,
        measures={key: measures[key] for key in described},
        labels=entry("labels", dict, NoneType)
        or {agent: policy_label(spec) for agent, spec in policies.items()},
        horizons=entry("horizons", dict, NoneType) or {},
        records_cut=summary.get("records_cut", False),
        replayed=summary.get("replayed"),
        replay_difference=summary.get("replay_difference", ""),
        notices=tuple(entry("notices", list, NoneType) or ()),
        trial_ids=tuple(summary.get("trial_ids") or ()),
        model=entry("model", dict, NoneType) or {},
    )
    if set(result.labels) != set(market.agents):
        raise DamagedResult(folder / SUMMARY, "its labels are not those of its agents")
    if summary["format"] == 1:
        return result
    arrays = _read_arrays(folder, result.digest, leaving_out=described)
    markets = markets_from_arrays(market, arrays) if "means" in arrays else ()
    records = _records(folder, entry("records", dict), arrays)
    return lightened(replace(result, records=records, markets=markets), folder)


def lightened(result: Result, folder: Path) -> Result:
    """A result that is saved in the folder, without what can be read from there again."""
    read = partial(_trial_curves, folder.resolve(), result.digest)
    light = {k: replace(m, _trial_curves=partial(read, k)) for k, m in result.measures.items()}
    return replace(result, measures=light)


def read_summary(folder: Path, any_format: bool = False) -> dict[str, Any]:
    """Of a run or a study, in a format that this version knows."""
    path = folder / SUMMARY
    if not path.exists() and (folder / STUDY_LOCK).exists():
        raise InputError(f"{folder} is unfinished: to go on, repeat the command that started it")
    if not path.exists() and (folder / journal.FILE_NAME).exists():
        raise InputError(f"{folder} is unfinished: to go on, use `bandit-market resume`")
    try:
        summary = json.loads(_bytes_of(path))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        raise DamagedResult(path, "it is not JSON") from None
    format = entry_of(path, summary, "format", int)
    if not any_format and format not in range(1, FORMAT + 1):
        raise InputError(f"{folder} is in format {format}: upgrade bandit-market")
    return dict(summary)


def entry_of(path: Path, content: object, key: str, *kinds: type) -> Any:
    """A value of a JSON object, which must be of one of these kinds. A missing one is None."""
    if not isinstance(content, dict) or not isinstance(content.get(key), kinds):
        raise DamagedResult(path, f"it has no proper {key}")
    return content.get(key)


def _check_old_summary(path: Path, summary: dict[str, Any]) -> None:
    """It has no checksum, so see that each record in it can be built."""

    def check(content: object, key: str, needed: Iterable[str], record: type | None = None) -> None:
        found, optional = set(entry_of(path, content, key, dict)), fields(record) if record else ()
        if not set(needed) <= found <= {*needed, *(field.name for field in optional)}:
            raise DamagedResult(path, f"it has no proper {key}")

    for key in "market", "regret", "ended_on":
        entry_of(path, summary, key, dict)
    check(summary, "settings", ("rounds", "trials", "seed"), Settings)
    for agent in summary["ended_on"]:
        check(summary["ended_on"], agent, Ending._fields)
    if summary.get("recipe"):
        check(summary, "recipe", ("market_class", "agents", "arms", "rewards"), Recipe)
        if summary["recipe"]["rewards"] is not None:
            check(summary["recipe"], "rewards", ("family",), Rewards)


def _described_measures(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if summary["format"] >= 3:
        return dict(summary["measures"])
    return {
        key: {"scope": scope, "title": title}
        for key, (scope, title) in _OLD_MEASURES.items()
        if key in summary
    }


def _read_measures(
    folder: Path, summary: dict[str, Any], scope: str, rows: int, described: dict[str, Any]
) -> tuple[tuple[int, ...], dict[str, Measure]]:
    """The checkpoints, and the measures of one scope."""
    curves_path, trials_path = (folder / name for name in TABLES[scope])
    parts = _QUARTILES if summary["format"] == 1 else (*_QUARTILES, "se", "median")
    names = [f"{key}_{part}" for key in described for part in parts]
    curves = _read_table(curves_path, rows, "round", names)
    finals = _read_table(trials_path, rows, "trial", list(described))
    if curves["round"][-1] != summary.get("rounds_played"):
        raise DamagedResult(curves_path, "it has lost rows")
    if len(finals["trial"]) != summary.get("trials_played"):
        raise DamagedResult(trials_path, "it has lost rows")
    if summary["format"] >= 3:
        for path, columns in (curves_path, curves), (trials_path, finals):
            if summary["checksums"].get(path.name) != _checksum_of_numbers(columns):
                raise DamagedResult(path, "its numbers were changed after it was saved")

    measures = {}
    for key, description in described.items():
        q25, median, q75 = np.quantile(finals[key], [0.25, 0.5, 0.75], axis=-1)
        due = {"mean": finals[key].mean(axis=-1), "q25": q25, "q75": q75, "median": median}
        due["se"] = standard_error(finals[key])
        tolerance = 1e-8 * np.abs(finals[key]).max()  # a spreadsheet saves ten digits
        if not all(_agree(curves[f"{key}_{part}"][:, -1], due[part], tolerance) for part in parts):
            raise DamagedResult(trials_path, f"its {key} is not that of {curves_path.name}")
        measures[key] = Measure(
            **description,
            curves=np.stack([curves[f"{key}_{part}"] for part in _QUARTILES], axis=-1),
            by_trial=finals[key],
            se=curves.get(f"{key}_se"),
            median=curves.get(f"{key}_median"),
        )
    return tuple(map(int, curves["round"])), measures


def _agree(first: Floats, second: Floats, tolerance: float) -> bool:
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=0, atol=np.nan_to_num(tolerance), equal_nan=True)


def _read_table(path: Path, rows: int, step: str, names: list[str]) -> dict[str, Floats]:
    """The `step` column as (steps,), and the named ones as (rows, steps)."""
    text = _bytes_of(path).decode("utf-8-sig", "replace")
    header, *lines = text.strip().split("\n")
    if not text.endswith("\n") or not lines or len(lines) % rows:
        raise DamagedResult(path, "it is cut off, or has lost rows")
    try:
        found = next(csv.reader([header.strip()]))
        places = [found.index(name_to_cell(name)) for name in (step, *names)]
        read = partial(
            np.loadtxt, lines, delimiter=",", quotechar='"', comments=None, usecols=places, ndmin=2
        )
        try:
            values = read()
        except ValueError:  # pandas saves NaN as a blank, which takes a slower reading
            values = read(converters=lambda cell: float(cell or "nan"))
        steps, *columns = values.T.copy().reshape(len(places), rows, -1)
    except (ValueError, csv.Error):
        raise DamagedResult(path, "it lacks a column, or has text in place of a number") from None
    if (steps != steps[0]).any() or (np.diff(steps[0]) <= 0).any():
        raise DamagedResult(path, "it has lost rows, or is not in its saved order")
    return {step: steps[0], **dict(zip(names, columns, strict=True))}


def _records(
    folder: Path, names: dict[str, list[str]], arrays: Mapping[str, Any]
) -> dict[str, dict[str, Recorded]]:
    records: dict[str, dict[str, Recorded]] = {name: {} for name in names}
    every = ((name, agent) for name, agents in names.items() for agent in agents)
    for number, (name, agent) in enumerate(every):
        parts = {part: arrays.get(f"record_{number}_{part}") for part in Recorded._fields}
        if any(values is None for values in parts.values()):
            raise DamagedResult(folder / ARRAYS, f"it lacks the recorded {name}")
        records[name][agent] = Recorded._make(parts.values())
    return records


def _read_arrays(folder: Path, digest: str, leaving_out: Iterable[str]) -> dict[str, Any]:
    with _opened_arrays(folder, digest) as arrays:
        return {name: arrays[name] for name in set(arrays) - set(leaving_out)}


def _trial_curves(folder: Path, digest: str, key: str) -> Any:
    with _opened_arrays(folder, digest) as arrays:
        return arrays.get(key)


@contextmanager
def _opened_arrays(folder: Path, digest: str) -> Iterator[Any]:
    """Only read arrays in the block. Each has a checksum of its own in the archive."""
    path = folder / ARRAYS
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            if arrays.get("digest") == digest:
                yield arrays
                return
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (BadZipFile, OSError, EOFError, ValueError, NotImplementedError) as error:
        raise DamagedResult(path, f"{error!s:.200}") from None
    raise DamagedResult(path, "it is of another run")


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
