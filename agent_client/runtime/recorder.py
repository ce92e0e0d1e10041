"""What `world.record` keeps until the next proposal takes it to the server."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agent_client.interface import Array
from protocol.limits import MAX_FRAME, MAX_RECORD_NAME, MAX_RECORD_NAMES, MAX_RECORD_SIZE
from protocol.records import Record, is_record_name, pack_records

# An agent does not know the horizon, so it thins as it goes: a name keeps its first DENSE values,
# and then one each time that the round has grown by this factor.
DENSE, GROWTH = 1_000, 1.01


@dataclass
class Outbox:
    """The values of all lanes, by name and then by the first lane of the copy that gave them."""

    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    rows: dict[str, dict[int, Array]] = field(default_factory=dict)

    def empty(self) -> bytes:
        rows, self.rows = self.rows, {}
        stacked = {name: np.concatenate(list(parts.values())) for name, parts in rows.items()}
        return pack_records(Record(name, self.shapes[name], stacked[name]) for name in stacked)

    def make_room(self, name: str, shape: tuple[int, ...], lanes: int) -> None:
        if name in self.shapes:
            if shape != self.shapes[name]:
                raise ValueError(
                    f"{name} was recorded with the shape {self.shapes[name]}, and now has {shape}"
                )
            return
        if not is_record_name(name):
            raise ValueError(f"a recorded name has 1 to {MAX_RECORD_NAME} printable characters")
        if len(self.shapes) == MAX_RECORD_NAMES:
            raise ValueError(f"a policy records at most {MAX_RECORD_NAMES} names")
        if not 1 <= (size := np.prod(shape, dtype=int)) <= MAX_RECORD_SIZE or len(shape) > 8:
            raise ValueError(
                f"{name} has {size:,} numbers; a record takes 1 to {MAX_RECORD_SIZE:,}"
            )
        self.shapes[name] = shape
        if 8 * lanes * sum(1 + np.prod(each) for each in self.shapes.values()) > MAX_FRAME // 2:
            raise ValueError(
                f"the records of {lanes:,} lanes pass 16 MiB a round: use fewer --lanes"
            )


class Recorder:
    """For one copy of a policy, which plays `lanes` of the batch's `width`."""

    def __init__(self, outbox: Outbox, lanes: Array, width: int, one_trial: bool) -> None:
        self._outbox, self._lanes, self._width, self._one_trial = outbox, lanes, width, one_trial
        self._kept: dict[str, tuple[int, int]] = {}  # how many values, and the last one's round

    def __call__(self, round: int, values: dict[str, Any]) -> None:
        for name, value in values.items():
            count, last = self._kept.get(name, (0, 0))
            if count < DENSE or round >= GROWTH * last or round == last:
                self._kept[name] = count + (round != last), round
                numbers = self._by_lane(name, value)
                self._outbox.make_room(name, numbers.shape[1:], self._width)
                rows = np.column_stack([self._lanes, numbers.reshape(len(numbers), -1)])
                self._outbox.rows.setdefault(name, {})[int(self._lanes[0])] = rows

    def _by_lane(self, name: str, value: Any) -> Array:
        try:
            numbers = np.asarray(value)
        except ValueError:
            numbers = np.asarray(None)
        if numbers.dtype.kind not in "biuf":
            raise ValueError(f"{name} must be a number or an array of numbers, not {value!r:.60}")
        lanes = len(self._lanes)
        if self._one_trial or not numbers.shape:
            return np.broadcast_to(numbers.astype(float), (lanes, *numbers.shape))
        if len(numbers) != lanes:
            raise ValueError(
                f"{name} has the shape {numbers.shape}; its first axis must be the {lanes} lanes"
            )
        return numbers.astype(float)
