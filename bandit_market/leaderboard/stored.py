"""The built-in policies' scores, as they are shipped. `make baselines` plays them again."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bandit_market.leaderboard.board import Board, Group, Score
from bandit_market.leaderboard.suite import SUITE, VERSION, Size, fingerprint
from protocol.errors import RunError

FORMAT = 1
FILE = Path(__file__).with_name(f"baselines-{VERSION}.jsonl")


def load_baselines(size: Size, file: Path = FILE) -> Board:
    try:
        header, *lines = map(json.loads, file.read_bytes().splitlines())
        markets, board = header["markets"], Board(size)
        for line in lines:
            if line["size"] == size.name:
                board.enter(line["scenario"], line["policy"], line.get("left_out") or _score(line))
                if ":" in line["policy"]:
                    board.tuned.add(line["policy"])
    except (OSError, ValueError, LookupError, TypeError):
        raise RunError(f"{file} is missing or damaged: install bandit-market again") from None
    if markets != fingerprint():
        raise RunError(
            f"NumPy {np.__version__} draws other markets than the stored scores were played on, so"
            f" nothing could be compared: install NumPy {header.get('numpy')}"
        )
    return board


def as_text(boards: Iterable[Board]) -> str:
    """A header, then a line of JSON for each size, scenario and policy."""
    header = {"format": FORMAT, "suite": VERSION, "markets": fingerprint(), "numpy": np.__version__}
    lines = [header, *(line for board in boards for line in _lines(board))]
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)


def _lines(board: Board) -> Iterator[dict[str, Any]]:
    for scenario in SUITE:
        where = {"size": board.size.name, "scenario": scenario}
        for policy, reason in sorted(board.left_out[scenario].items()):
            yield {**where, "policy": policy, "left_out": reason}
        for policy, score in sorted(board.scores[scenario].items()):
            yield {
                **where,
                "policy": policy,
                **score.group._asdict(),
                "digest": score.digest,
                "worst_regret": score.worst_regret.tolist(),
                "unstable_rounds": score.unstable_rounds.astype(int).tolist(),
                "curve": score.curve.tolist(),
            }


def _score(line: dict[str, Any]) -> Score:
    arrays = (np.array(line[key], float) for key in ("worst_regret", "unstable_rounds", "curve"))
    return Score(Group(line["feedback"], line["knows_horizon"]), line["digest"], *arrays)
