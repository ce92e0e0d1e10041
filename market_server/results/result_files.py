"""A result as files, and back. docs/results.md gives the formats."""

import csv
import io
import json
import platform
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from market_server.files import market_from_dict, market_to_dict
from market_server.files.entries import name_to_cell
from market_server.play.settings import Settings
from market_server.results.folder import CURVES, FIGURE, SUMMARY, TRIALS, write_atomically
from market_server.results.result import Ending, Measure, Result, Spread
from protocol.errors import InputError

FORMAT = 1


def summary_of(result: Result) -> dict[str, Any]:
    """What `--json` prints."""
    return {
        "format": FORMAT,
        "stable_match": result.stable_match,
        "ended_on": _plain(result.ended_on),
        "regret": _plain(result.regret),
        "collision_regret": _plain(result.collision_regret),
        "settled": result.settled,
        "digest": result.digest,
        "finished": result.finished,
        "rounds_played": result.rounds_played,
        "trials_played": result.trials_played,
        "policies": result.policies,
        "settings": asdict(result.settings),
    }


def save_result(result: Result, folder: Path, *, figure: bool = True) -> None:
    """The summary goes last: where it is, the rest is."""
    write_atomically(folder / CURVES, as_csv(*curve_table(result)))
    write_atomically(folder / TRIALS, as_csv(*trial_table(result)))
    if figure:
        from market_server.results.figure import (  # matplotlib is slow to load
            draw_regret,
            save_figure,
        )

        save_figure(draw_regret([result]), folder / FIGURE)
    summary = summary_of(result) | {
        "market": market_to_dict(result.market),
        "versions": _versions(),
    }
    write_atomically(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False).encode())


def load_result(folder: str | Path) -> Result:
    """The result that `run --out` saved in a folder."""
    folder = Path(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format"] != FORMAT:
            raise InputError(f"{folder} is in format {summary['format']}: upgrade bandit-market")
        return _read(summary, _rows(folder / CURVES), _rows(folder / TRIALS))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        raise InputError(f"the results in {folder} are damaged: {error!r:.200}") from None


def curve_table(result: Result) -> tuple[list[str], list[list[Any]]]:
    columns = [f"{measure}_{part}" for measure in result.measures for part in Spread._fields]
    values = np.concatenate([measure.curves for measure in result.measures.values()], axis=-1)
    return ["agent", "round", *columns], [
        [agent, round, *row]
        for agent, rows in zip(result.market.agents, values.tolist(), strict=True)
        for round, row in zip(result.checkpoints, rows, strict=True)
    ]


def trial_table(result: Result) -> tuple[list[str], list[list[Any]]]:
    values = np.stack([measure.by_trial for measure in result.measures.values()], axis=-1)
    return ["agent", "trial", *result.measures], [
        [agent, trial, *row]
        for agent, rows in zip(result.market.agents, values.tolist(), strict=True)
        for trial, row in enumerate(rows, 1)
    ]


def as_csv(header: list[str], rows: Iterable[list[Any]]) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (header, *rows):
        writer.writerow(name_to_cell(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue().encode()


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _read(
    summary: dict[str, Any], curves: list[dict[str, str]], trials: list[dict[str, str]]
) -> Result:
    market = market_from_dict(summary["market"])
    agents = len(market.agents)
    rounds = np.array([int(row["round"]) for row in curves]).reshape(agents, -1)
    if (rounds != rounds[0]).any() or rounds[0, -1] != summary["rounds_played"]:
        raise ValueError(f"{CURVES} has lost rows, or is not in its saved order")
    measures = {}
    for name in ("regret", "collision_regret"):
        spreads = [[float(row[f"{name}_{part}"]) for part in Spread._fields] for row in curves]
        measures[name] = Measure(
            np.reshape(spreads, (agents, -1, 3)),
            np.reshape([float(row[name]) for row in trials], (agents, summary["trials_played"])),
        )
    return Result(
        market,
        Settings(**summary["settings"]),
        summary["policies"],
        summary["stable_match"],
        {agent: Ending(**ending) for agent, ending in summary["ended_on"].items()},
        summary["settled"],
        summary["digest"],
        tuple(rounds[0].tolist()),
        measures,
    )


def _plain(by_agent: dict[str, Spread] | dict[str, Ending]) -> dict[str, dict[str, Any]]:
    return {agent: value._asdict() for agent, value in by_agent.items()}


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = ("bandit-market", "numpy", "pyzmq", "msgpack")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}
