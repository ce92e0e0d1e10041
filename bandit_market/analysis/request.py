"""What a user asks of a figure, checked. `figure` says what each option means."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from market_server.files.values import keyword, located, number, whole
from market_server.markets.names import one_of, quote
from market_server.play.measures import MEASURES
from market_server.results.labels import file_name
from protocol.errors import InputError

AVERAGES = ("mean", "median")
LOGS = ("x", "y", "xy")
WIDTHS = {"column": 3.25, "page": 6.75}  # inches, in most two-column styles


@dataclass(frozen=True)
class Request:
    measure: str
    record: str | None
    against: str | None
    panels: bool
    bound: bool
    where: dict[str, list[Any]]
    agent: str | None
    trial: int | None
    median: bool
    labels: dict[str, str]
    look: dict[str, Any]  # the arguments of a Look, which is slow to load

    @property
    def stem(self) -> str:
        """A file name that tells this figure from those of other data. It names no market."""
        if self.record:
            parts = ["record", self.record]
        else:
            averaged = (
                not self.panels and not self.agent and MEASURES[self.measure].scope != "trial"
            )
            parts = [*["average"] * averaged, self.measure]
        parts += ["against", keyword(self.against)] if self.against else []
        chosen: dict[str, list[Any]] = self.where | {"agent": [self.agent], "trial": [self.trial]}
        parts += [
            f"{key}={','.join(map(str, values))}"
            for key, values in chosen.items()
            if values != [None] and not (key == "market" and self.panels)
        ]
        parts += ["bound"] * self.bound + ["median"] * self.median
        parts += [f"log{self.look['log']}"] * bool(self.look["log"])
        return file_name("-".join(parts).replace("_", "-"))


def checked(
    *,
    measure: str | None = None,
    against: str | None = None,
    record: str | None = None,
    panels: bool = False,
    collisions: bool = False,
    bound: bool = False,
    where: Mapping[str, Any] | None = None,
    market: str | None = None,
    agent: str | None = None,
    trial: int | None = None,
    average: str = "mean",
    labels: Mapping[str, str] | None = None,
    **look: Any,
) -> Request:
    median = one_of(AVERAGES, average, "the average") == "median"
    if record is not None and (measure or against or collisions or bound or median):
        raise InputError("a record is drawn as it is: with no measure, sweep, bound or average")
    if against is not None and (panels or bound):
        raise InputError("--against draws one panel: leave out --panels and --bound")
    key = "collision_regret" if collisions else "regret"
    if measure is not None:
        key = one_of(MEASURES, keyword(measure), "the measure")
    if collisions and key != "collision_regret":
        raise InputError("give either --collisions or --measure")
    if bound and key not in ("regret", "collision_regret"):
        raise InputError(f"the ucb-d4 theorem bounds regret and collision_regret, not {key}")
    if agent is not None and MEASURES[key].scope != "agent":
        raise InputError(f"{key} is not measured for each agent: leave out --agent")
    for name, given in (("where", where), ("labels", labels)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} must be a dict, not {quote(given)}")
    chosen = {
        keyword(name): list(values) if isinstance(values, list | tuple | range) else [values]
        for name, values in (where or {}).items()
    }
    if market is not None:
        chosen["market"] = [*chosen.get("market", []), market]
    with located("trial"):
        trial = None if trial is None else whole(trial)
    return Request(
        key,
        record,
        against,
        panels or bound or (measure, against, record) == (None, None, None),
        bound,
        chosen,
        None if agent is None else str(agent),
        trial,
        median,
        {str(old): str(new) for old, new in (labels or {}).items()},
        _look(**look),
    )


def _look(
    width: str | float | None = None,
    font_size: float | None = None,
    log: str | None = None,
    title: str | None = None,
    **unknown: Any,
) -> dict[str, Any]:
    if unknown:
        raise InputError(f"a figure has no option {quote(next(iter(unknown)))}")
    inches = WIDTHS.get(keyword(width), width)
    return {
        "width": _within(inches, 2, 40, "the width is column, page, or 2 to 40 inches"),
        "font_size": _within(font_size, 4, 40, "the font size is 4 to 40 points"),
        "log": one_of(LOGS, log, "the logarithmic axis") if log else "",
        "title": None if title is None else str(title),
    }


def _within(value: object, lowest: float, highest: float, rule: str) -> float | None:
    if value is None:
        return None
    with suppress(InputError):
        if lowest <= number(value) <= highest:
            return number(value)
    raise InputError(f"{rule}, not {quote(value)}")
