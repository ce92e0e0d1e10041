"""What a user asks of a figure. Its options are declared here, and checked without the results."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bandit_market.analysis.view import choices_in
from market_server.files.values import keyword, located, number, whole
from market_server.markets.names import one_of, quote
from market_server.options import option
from protocol.errors import InputError

_AVERAGES = ("mean", "median")
_LEGENDS = ("below", "inside", "none")
_LOGS = ("x", "y", "xy")
_WIDTHS = {"column": 3.25, "page": 6.75}  # inches, in most two-column styles


def _text(help: str, metavar: str | None = None, **more: Any) -> Any:
    return option(str, help, default=None, metavar=metavar, **more)


def _switch(help: str, default: bool = False) -> Any:
    return option(bool, help, default=default)


@dataclass(frozen=True, kw_only=True)
class Request:
    """Build it with `of`. `figure` says what each option means."""

    measure: Sequence[str] = _text(
        "A panel of this measure, such as worst_regret. Repeatable.", "KEY", repeated=True
    )
    against: str | None = _text("Its last value against gap, agents or anything else swept.", "KEY")
    record: str | None = _text("What the policies recorded under this name.", "NAME")
    panels: bool = _switch("A panel per agent, as when no measure is named.")
    collisions: bool = _switch("Show collision regret.")
    bound: bool = _switch("Add the terms of the ucb-d4 theorem.")
    where: Mapping[str, list[Any]] = _text(
        "Only these, as in gap=0.1 or policy=ca-ucb. Repeatable.", "KEY=VALUE", repeated=True
    )
    market: str | None = _text("Only this market of a study.", "NAME")
    agent: Sequence[str] = _text("Show this agent by itself. Repeatable.", "NAME", repeated=True)
    trial: int | None = option(int, "Only this trial, from 1.", default=None, metavar="M")
    average: str = option(
        str,
        "The mean has a standard-error band, and the median its quartiles.",
        default="mean",
        choices=_AVERAGES,
    )
    labels: Mapping[str, str] = _text("Rename it. Repeatable.", "POLICY=TEXT", repeated=True)
    title: str | None = _text("In place of the settings; '' for none.", "TEXT")
    notes: bool = _switch("Say what each policy is told, such as its feedback level.", True)
    math: bool = _switch("Draw $…$ in your labels and title as formulas.")
    legend: str | None = _text("Where the legend goes.", choices=_LEGENDS, unset="below")
    log: str | None = _text("Make these axes logarithmic.", choices=_LOGS)
    width: float | None = _text("As printed: 3.25 or 6.75 inches.", "column|page|INCHES")
    font_size: float | None = _text("As printed.", "POINTS", unset="8, or 10 if wider")
    ax: Sequence[Any] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        """From the user's options, in any of the forms that they may take."""
        if unknown := options.keys() - {field.name for field in fields(cls)}:
            raise InputError(f"a figure has no option {quote(min(unknown))}")
        given = cls(**options)
        where = choices_in(given.where)
        if given.market is not None:
            where["market"] = [*where.get("market", []), given.market]
        if not isinstance(given.labels, Mapping | None):
            raise InputError(f"labels must be a dict, not {quote(given.labels)}")
        for name in "panels", "collisions", "bound", "notes", "math":
            if getattr(given, name) not in (True, False, None):
                raise InputError(f"{name} must be True or False, not {quote(getattr(given, name))}")
        with located("trial"):
            trial = None if given.trial is None else whole(given.trial)
        inches = _WIDTHS.get(keyword(given.width), given.width)
        request = replace(
            given,
            measure=[given.measure] if isinstance(given.measure, str) else given.measure or [],
            where=where,
            agent=agents_in(given.agent),
            trial=trial,
            average=one_of(_AVERAGES, given.average, "the average"),
            labels={str(old): str(new) for old, new in (given.labels or {}).items()},
            title=None if given.title is None else str(given.title),
            legend=None if given.legend is None else one_of(_LEGENDS, given.legend, "the legend"),
            log=one_of(_LOGS, given.log, "the logarithmic axis") if given.log else None,
            width=_within(inches, 2, 40, "the width is column, page, or 2 to 40 inches"),
            font_size=_within(given.font_size, 4, 40, "the font size is 4 to 40 points"),
            ax=() if given.ax is None else np.array(given.ax, object).ravel().tolist(),
        )
        request._check_together()
        unnamed = not (request.measure or request.against or request.record)
        one_panel = len(request.ax) == 1 and len(request.agent) != 1
        return replace(request, panels=given.panels or given.bound or (unnamed and not one_panel))

    @property
    def median(self) -> bool:
        return self.average == "median"

    def _check_together(self) -> None:
        others = self.measure, self.against, self.collisions, self.bound, self.median
        if self.record is not None and any(others):
            raise InputError("a record is drawn as it is: with no measure, sweep, bound or average")
        if (self.against is not None or len(self.measure) > 1) and (self.panels or self.bound):
            raise InputError(
                "with --against or several measures, each measure has one panel: leave out"
                " --panels and --bound",
                options=["against", "panels", "bound"],
            )
        if self.collisions and set(map(keyword, self.measure)) - {"collision_regret"}:
            raise InputError(
                "give either --collisions or --measure", options=["collisions", "measure"]
            )
        if self.ax and self.width:
            raise InputError("with ax, your own figure sets the size: leave out width")


def agents_in(given: Any) -> list[str]:
    """The names of one agent, of several, or of none."""
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(dict.fromkeys(map(str, given if several else [given])))


def _within(value: object, lowest: float, highest: float, rule: str) -> float | None:
    if value is None:
        return None
    with suppress(InputError):
        if lowest <= number(value) <= highest:
            return number(value)
    raise InputError(f"{rule}, not {quote(value)}")
