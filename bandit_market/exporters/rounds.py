"""A saved trial, round by round, for pandas."""

from array import array
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from market_server.play.header import FIRST_PLAYED
from market_server.play.journal import FILE_NAME, Journal
from market_server.play.run import rounds_of
from market_server.results.folder import SUMMARY
from market_server.results.frames import need_pandas
from protocol.errors import InputError
from protocol.messages import PASS

if TYPE_CHECKING:
    from pandas import DataFrame


def load_rounds(
    folder: str | Path, trial: int = FIRST_PLAYED, *, first: int = 1, rounds: int | None = None
) -> "DataFrame":
    """Read one trial of a saved run, round by round.

    The journal holds only the proposals. So if the run had your own rewards or arm policy, this
    executes the copy of that code which the journal holds.

    Args:
        folder: The `out` of a run, or the folder of a cell that was played with `journals=True`.
        trial: Which trial, counted from 1. By default, the first that was played.
        first: The first round to read. They count from 1.
        rounds: How many rounds to read. The default is all that the journal has.

    Returns:
        A row for each round and agent, with its `proposal`, `matched`, `blocked` and `reward`. A
        proposal is an arm's name, and is missing for a pass.

    Raises:
        InputError: The folder has no journal, the run has no such trial, or pandas is missing.
    """
    pandas, folder = need_pandas(), Path(folder)
    if first < 1 or (rounds is not None and rounds < 1):
        raise InputError("the first round, and the number of rounds, are at least 1")
    if (folder / SUMMARY).exists() and not (folder / FILE_NAME).exists():
        raise InputError(
            f"{folder} holds no journal. A comparison or study keeps one for each cell, in"
            " cells/MARKET/POLICY, if it is played with journals=True or --journals"
        )
    proposals, blocks, rewards = array("h"), array("b"), array("d")
    with Journal.open(folder) as journal:
        market, position = journal.header.market, journal.header.position_of(trial)
        for played in islice(rounds_of(journal, position, first), rounds):
            proposals.extend(played.arms.tolist())
            blocks.extend(played.blocked.tolist())
            rewards.extend(played.rewards.tolist())
    if not proposals:
        raise InputError(f"that trial did not reach round {first:,}")
    arms, blocked = np.array(proposals), np.array(blocks, bool)
    number, agent = np.divmod(np.arange(len(arms)), len(market.agents))
    return pandas.DataFrame(
        {
            "round": first + number,
            "agent": pandas.Categorical.from_codes(agent, market.agents),
            "proposal": pandas.Categorical.from_codes(arms, market.arms),  # −1 is missing there too
            "matched": (arms != PASS) & ~blocked,
            "blocked": blocked,
            "reward": np.array(rewards),
        }
    )
