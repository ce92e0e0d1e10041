"""A result as files, and back. docs/results.md gives the formats."""

import csv
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from market_server.files import market_to_dict
from market_server.play.header import markets_as_arrays, markets_from_arrays, saved_market
from market_server.play.measures import MEASURES
from market_server.play.recordings import Recorded
from market_server.play.settings import Settings
from market_server.results.csv_tables import as_csv, curve_table, read_measures, trial_table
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
from market_server.results.measure import Measure, Spread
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
            from market_server.results.drawing.figure import (  # slow to load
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
