"""A result as files, and back. docs/results.md gives the formats."""

import csv
import io
import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from market_server.files import market_to_dict
from market_server.files.entries import name_to_cell
from market_server.play.header import markets_as_arrays, markets_from_arrays, saved_market
from market_server.play.measures import MEASURES
from market_server.play.recordings import Recorded
from market_server.play.settings import Settings
from market_server.results.folder import (
    ARRAYS,
    FIGURE,
    SUMMARY,
    TABLES,
    expendable,
    replacing,
    write_atomically,
)
from market_server.results.labels import policy_label
from market_server.results.measure import Floats, Measure, Spread
from market_server.results.result import Ending, Result
from protocol.errors import InputError

FORMAT = 2
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, RecursionError, EOFError


def summary_of(result: Result) -> dict[str, Any]:
    """What `--json` prints."""
    return {
        "format": FORMAT,
        "stable_match": result.stable_match,
        "ended_on": {agent: ending._asdict() for agent, ending in result.ended_on.items()},
        **{key: _plain(getattr(result, key)) for key in result.measures},
        "settled": result.settled,
        "digest": result.digest,
        "finished": result.finished,
        "rounds_played": result.rounds_played,
        "trials_played": result.trials_played,
        "policies": result.policies,
        "labels": result.labels,
        "horizons": result.horizons,
        "records": {name: list(by_agent) for name, by_agent in result.records.items()},
        "records_cut": result.records_cut,
        "warnings": result.warnings,
        "settings": asdict(result.settings),
    }


def save_result(result: Result, folder: Path, *, figure: bool = True) -> None:
    """Where the summary is, the rest is, but for the figure: that cannot cost the results."""
    for scope, names in TABLES.items():
        for name, table in zip(names, (curve_table, trial_table), strict=True):
            header, rows = table(result, scope)
            if rows:
                write_atomically(folder / name, as_csv([header, *rows]))
    with replacing(folder / ARRAYS) as file:
        np.savez(file, allow_pickle=False, **_arrays(result))
    recipe = result.market.recipe
    summary = summary_of(result) | {
        "market": market_to_dict(result.market),
        "recipe": recipe and asdict(recipe),
        "versions": _versions(),
    }
    write_atomically(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False).encode())
    if figure:
        with expendable(folder / FIGURE):
            from market_server.report.run_figure import (  # slow to load
                draw_regret,
                save_figure,
            )

            save_figure(draw_regret([result]), folder / FIGURE)


def load_result(folder: str | Path) -> Result:
    """The result that `run --out` saved in a folder."""
    result = load_lightly(Path(folder))
    whole = {k: replace(m, _trial_curves=m.trial_curves) for k, m in result.measures.items()}
    return replace(result, measures=whole)


def load_lightly(folder: Path) -> Result:
    """Each trial's own curves stay on the disk until they are asked for."""
    with _reading(folder):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format"] not in range(1, FORMAT + 1):
            raise InputError(f"{folder} is in format {summary['format']}: upgrade bandit-market")
        result = _read(folder, summary)
        if summary["format"] == 1:
            return result
        with _opened(folder, result.digest) as arrays:
            fresh = markets_from_arrays(result.market, arrays) if "means" in arrays else ()
            records = _records(summary["records"], arrays)
        return lightened(replace(result, records=records, markets=fresh), folder)


def lightened(result: Result, folder: Path) -> Result:
    """A result that is saved in the folder, without what can be read from there again."""
    read = partial(_trial_curves, folder.resolve(), result.digest)
    light = {k: replace(m, _trial_curves=partial(read, k)) for k, m in result.measures.items()}
    return replace(result, measures=light)


def _read(folder: Path, summary: dict[str, Any]) -> Result:
    market, measures = saved_market(summary), dict[str, Measure]()
    for scope, rows in {"agent": len(market.agents), "arm": len(market.arms), "trial": 1}.items():
        if keys := [key for key in MEASURES if key in summary and MEASURES[key].scope == scope]:
            checkpoints, found = read_measures(folder, scope, keys, rows, summary["trials_played"])
            if checkpoints[-1] != summary["rounds_played"]:
                raise ValueError(f"{TABLES[scope][0]} has lost rows")
            measures |= found
    if "regret" not in measures:
        raise LookupError("regret")
    return Result(
        market,
        Settings(**summary["settings"]),
        policies := summary["policies"],
        summary["stable_match"],
        {agent: Ending(**ending) for agent, ending in summary["ended_on"].items()},
        summary["settled"],
        summary["digest"],
        checkpoints,
        measures,
        summary.get("labels") or {agent: policy_label(spec) for agent, spec in policies.items()},
        summary.get("horizons", {}),
        records_cut=summary.get("records_cut", False),
    )


def _arrays(result: Result) -> dict[str, Any]:
    arrays = {"format": FORMAT, "digest": result.digest, **markets_as_arrays(result.markets)}
    arrays |= {key: measure.trial_curves for key, measure in result.measures.items()}
    every = (recorded for by_agent in result.records.values() for recorded in by_agent.values())
    for number, recorded in enumerate(every):
        arrays |= {f"record_{number}_{part}": values for part, values in recorded._asdict().items()}
    return arrays


def _records(
    names: dict[str, list[str]], arrays: Mapping[str, Any]
) -> dict[str, dict[str, Recorded]]:
    records: dict[str, dict[str, Recorded]] = {name: {} for name in names}
    every = ((name, agent) for name, agents in names.items() for agent in agents)
    for number, (name, agent) in enumerate(every):
        records[name][agent] = Recorded(*(arrays[f"record_{number}_{p}"] for p in Recorded._fields))
    return records


def _trial_curves(folder: Path, digest: str, key: str) -> Any:
    with _reading(folder), _opened(folder, digest) as arrays:
        return arrays[key]


@contextmanager
def _opened(folder: Path, digest: str) -> Iterator[Any]:
    with np.load(folder / ARRAYS) as arrays:
        if arrays["digest"] != digest:
            raise ValueError(f"{ARRAYS} is of another run")
        yield arrays


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except InputError:
        raise
    except (*_DAMAGE, csv.Error, BadZipFile) as error:
        raise InputError(f"the results in {folder} are damaged: {error!r:.200}") from None


def _plain(final: Spread | dict[str, Spread]) -> dict[str, Any]:
    return final.as_dict() if isinstance(final, Spread) else {k: _plain(final[k]) for k in final}


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = ("bandit-market", "numpy", "pyzmq", "msgpack")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


Table = tuple[list[str], list[list[Any]]]

_FIRST_PARTS, _LATER_PARTS = ("mean", "q25", "q75"), ("se", "median")


def keys_of(result: Result, scope: str) -> list[str]:
    return [key for key in result.measures if MEASURES[key].scope == scope]


def curve_table(result: Result, scope: str = "agent") -> Table:
    """A row for each checkpoint, of each agent or arm."""
    columns: dict[str, Floats] = {}
    measures = {key: result.measures[key] for key in keys_of(result, scope)}
    for key, measure in measures.items():
        columns |= {
            f"{key}_{part}": measure.curves[..., at] for at, part in enumerate(_FIRST_PARTS)
        }
    for key, measure in measures.items():  # last, so that the columns of format 1 keep their places
        if measure.se is not None and measure.median is not None:
            columns |= {f"{key}_se": measure.se, f"{key}_median": measure.median}
    return _table(result, scope, "round", result.checkpoints, columns)


def trial_table(result: Result, scope: str = "agent") -> Table:
    """A row for each trial, of each agent or arm."""
    columns = {key: result.measures[key].by_trial for key in keys_of(result, scope)}
    return _table(result, scope, "trial", range(1, result.trials_played + 1), columns)


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([name_to_cell(cell) if type(cell) is str else cell for cell in row])
    return text.getvalue().encode()


def read_measures(
    folder: Path, scope: str, keys: list[str], rows: int, trials: int
) -> tuple[tuple[int, ...], dict[str, Measure]]:
    """The checkpoints, and these measures. Raises ValueError or LookupError for a damaged table."""
    curves, finals = (_columns(folder / name, rows) for name in TABLES[scope])
    rounds = curves["round"]
    if (rounds != rounds[0]).any() or finals["trial"].shape[1] != trials:
        raise ValueError(
            f"{' or '.join(TABLES[scope])} has lost rows, or is not in its saved order"
        )
    return tuple(map(int, rounds[0])), {
        key: Measure(
            np.stack([curves[f"{key}_{part}"] for part in _FIRST_PARTS], axis=-1),
            finals[key],
            *(curves.get(f"{key}_{part}") for part in _LATER_PARTS),
        )
        for key in keys
    }


def _table(
    result: Result, scope: str, step: str, steps: Iterable[int], columns: dict[str, Floats]
) -> Table:
    if not columns:
        return [], []
    named = scope != "trial"
    values = np.stack(list(columns.values()), axis=-1).tolist()
    return [*[scope] * named, step, *columns], [
        [*[name] * named, at, *row]
        for name, rows in zip(result.rows(keys_of(result, scope)[0]), values, strict=True)
        for at, row in zip(steps, rows, strict=True)
    ]


def _columns(path: Path, rows: int) -> dict[str, Floats]:
    """Those that we write numbers in, each as (rows, checkpoints or trials)."""
    header, *lines = path.read_text("utf-8-sig").strip().split("\n")
    ours = {
        name: at
        for at, name in enumerate(next(csv.reader([header])))
        if name in ("round", "trial", *MEASURES) or name.rpartition("_")[0] in MEASURES
    }
    if not lines:
        return dict.fromkeys(ours, np.empty((rows, 0)))
    read = partial(
        np.loadtxt, delimiter=",", quotechar='"', comments=None, usecols=[*ours.values()], ndmin=2
    )
    try:
        values = read(lines)
    except ValueError:  # pandas saves NaN as a blank, which takes a slower reading
        values = read(lines, converters=lambda cell: float(cell or "nan"))
    return dict(zip(ours, values.T.copy().reshape(len(ours), rows, -1), strict=True))
