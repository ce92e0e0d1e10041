"""A market file that holds bare arrays, as `json.dump` of a script's matrices gives."""

import logging
from collections.abc import Sequence
from typing import Any

from market_server.files.shapes import as_list, is_list
from market_server.files.values import located, whole
from market_server.markets.names import default_agents, default_arms
from protocol.errors import InputError

log = logging.getLogger(__name__)

_AGENT_KEYS, _ARM_KEYS = ("means", "agent_preferences"), ("arm_preferences", "arm_means")


def with_names(fields: dict[str, Any]) -> dict[str, Any]:
    """Where both sides are arrays, name the agents a, b, … and the arms 1, 2, …."""
    keys = [key for key in (*_AGENT_KEYS, *_ARM_KEYS) if key in fields]
    if not all(is_list(fields[key]) for key in keys):
        return fields
    agents, arms = default_agents(len(fields[keys[0]])), default_arms(len(fields[keys[1]]))
    named = dict(fields)
    for key in keys:
        owners, others = (agents, arms) if key in _AGENT_KEYS else (arms, agents)
        with located(key):
            rows = [as_list(row, "a row of numbers") for row in fields[key]]
            if key.endswith("means"):
                named[key] = _keyed(owners, [_keyed(others, row) for row in rows])
            else:
                named[key] = _keyed(owners, _lists(rows, others, key))
    if is_list(fields.get("capacities")):
        with located("capacities"):
            named["capacities"] = _keyed(arms, fields["capacities"])
    return named


def _keyed(names: Sequence[str], values: Sequence[object]) -> dict[str, object]:
    if len(values) != len(names):
        raise InputError(f"a list has {len(values)} entries, where {len(names)} are needed")
    return dict(zip(names, values, strict=True))


def _lists(rows: Sequence[Sequence[object]], names: Sequence[str], key: str) -> list[list[str]]:
    """Positions count from 0, or from 1 as in R and MATLAB if the last shows that they do."""
    lists = [[whole(value) for value in row] for row in rows]
    used = {position for row in lists for position in row}
    first = int(len(names) in used and 0 not in used)
    for position in sorted(used - set(range(first, first + len(names))))[:1]:
        raise InputError(f"{position} is not a position from {first} to {first + len(names) - 1}")
    log.warning("Read each row of %s as positions from %d, best first.", key, first)
    return [[names[position - first] for position in row] for row in lists]
