"""A window of one trial, round by round: who proposed where, and who was blocked."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from agent_client.runtime.loader import BUILT_IN, Spec, load_policy
from bandit_market.compliance.audit import estimated_index
from bandit_market.compliance.referee import Turn
from bandit_market.compliance.schedule import RULES_OF, Schedule, Stage
from market_server.markets.market import Market
from market_server.markets.names import check_agents
from market_server.markets.stable import agent_optimal
from market_server.play.header import Header
from market_server.play.journal import Joined, Journal
from market_server.play.run import UNNAMED, Round, rounds_of
from market_server.report.sheet import Axes, Figure, finish_texts
from market_server.results.labels import policy_label
from protocol.errors import InputError
from protocol.messages import PASS

# isort: split
# Only after market_server.report, which loads matplotlib safely.
from matplotlib.artist import Artist
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

MAX_PANELS, MAX_ROUNDS = 16, 1_000
_MAX_ARM_LABELS = 16
# Shapes tell these apart as well as colours do, for grey print and colour-blind eyes.
_MARKS: dict[str, dict[str, object]] = {
    "matched": {"marker": "s", "color": "#0072B2", "markeredgewidth": 0},
    "blocked": {"marker": "x", "color": "#D55E00", "markeredgewidth": 1.4},
    "passed": {"marker": "o", "color": "#666666", "markerfacecolor": "none"},
}
_STAGES = {
    "index-estimation": ("index estimation", "#E6CF7A"),
    "deletion": ("learning", None),
    "communication": ("communication", "#EBEBEB"),
    "exploration": ("exploration", "#EBEBEB"),
    "walk": ("walk", None),
}


_INDEXING = {"estimate_index": 1, "assign_index": 0}


@dataclass(frozen=True)
class Agent:
    label: str
    index: int | None  # as it estimated it
    stages: list[Stage]


def draw_timeline(
    folder: str | Path,
    *,
    trial: int = 1,
    first: int = 1,
    rounds: int | None = None,
    agents: Sequence[str] = (),
) -> Figure:
    """Draw from a run's journal. Trials and rounds count from 1.

    `figure.axes` are the agents' panels in order of index, so that sweeps follow one another.
    """
    with Journal.open(Path(folder)) as journal:
        header = journal.header
        check_agents(agents, header.market.agents)
        if rounds is None:  # room for two communications
            rounds = min(len(header.market.agents) + 2 * header.market.means.size + 15, 400)
        if first < 1 or not 1 <= rounds <= MAX_ROUNDS:
            raise InputError(
                f"a window starts at round 1 or later, and is 1 to {MAX_ROUNDS:,} long"
            )
        window = list(islice(rounds_of(journal, trial - 1, first), rounds))
        if not window:
            raise InputError(f"trial {trial} did not reach round {first:,}")
        players = agents_of(journal, trial - 1, window[-1].number)

    market = header.market_of(trial - 1)
    seats, labels = _seats(market, players, agents), sorted({player.label for player in players})
    width = min(max(8, 2 + 0.13 * len(window)), 24)
    height = 0.3 + 0.14 * min(len(market.arms), _MAX_ARM_LABELS)
    figure = Figure(figsize=(width, 1.5 + height * len(seats)), layout="constrained")
    panels = figure.subplots(len(seats), sharex=True, squeeze=False)[:, 0]
    stable = agent_optimal(market)
    above: list[Stage] = []
    for panel, seat in zip(panels, seats, strict=True):
        _draw_arms(panel, market, seat, passes=any(round.arms[seat] == PASS for round in window))
        _draw_rounds(panel, seat, window, size=min(6.5, 55 * (width - 2) / len(window)))
        if stable[seat] >= 0:
            panel.axhline(
                stable[seat], color="black", lw=0.6, ls=":", zorder=1.5, label="stable arm"
            )
        player, stages = players[seat], _in_view(players[seat].stages, window)
        name = f"agent {market.agents[seat]:.24}" + f"\nindex {player.index}" * bool(player.index)
        name += f"\n{_shortened(player.label, 24)}" * (len(labels) > 1)
        panel.set_ylabel(name, rotation=0, ha="right", va="center", labelpad=8)
        for rule, span in stages:
            label, shade = _STAGES[rule]
            if shade:
                panel.axvspan(span.start - 0.5, span.stop - 0.5, fc=shade, ec="white", label=label)
        if stages != above:
            _label_stages(panel, stages, rounds_per_inch=len(window) / (width - 2))
        above = stages
    _label_rounds(panels[-1], window)

    names = _shortened(", ".join(labels), 44)
    arm = "assigned" if header.settings.feedback == "central" else "proposed to"
    shown = f" ({len(seats)} of {len(market.agents)} agents)" * (len(seats) < len(market.agents))
    arm_policy = header.settings.arm_policy
    learning = f"\narms learn by {arm_policy}" * (arm_policy != "known")
    figure.suptitle(f"{names}, trial {trial}: the arm {arm} in each round{shown}{learning}")
    drawn: list[Artist] = [line for panel in panels for line in panel.lines]
    drawn += [patch for panel in panels for patch in panel.patches]
    key = {str(artist.get_label()): artist for artist in drawn}
    figure.legend(
        key.values(), key, loc="outside lower center", ncols=6, frameon=False, fontsize="small"
    )
    finish_texts(figure.findobj(Text))
    return figure


def _seats(market: Market, players: Sequence[Agent], names: Sequence[str]) -> list[int]:
    """By index. Those without one come last, as the first arm ranks them."""
    by_rank: list[int] = market.arm_rankings[0].tolist()
    by_index = sorted(by_rank, key=lambda seat: players[seat].index or len(players) + 1)
    return [seat for seat in by_index if not names or market.agents[seat] in names][:MAX_PANELS]


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _in_view(stages: list[Stage], window: list[Round]) -> list[Stage]:
    first, last = window[0].number, window[-1].number
    return [
        Stage(rule, range(max(span.start, first), min(span.stop, last + 1)))
        for rule, span in stages
        if span.stop > first
    ]


def _draw_rounds(panel: Axes, seat: int, window: list[Round], size: float) -> None:
    numbers = np.array([round.number for round in window])
    arms = np.array([round.arms[seat] for round in window])
    blocked = np.array([round.blocked[seat] for round in window])
    passed = arms == PASS
    for label, chosen in zip(_MARKS, (~blocked & ~passed, blocked, passed), strict=True):
        if chosen.any():
            [line] = panel.plot(numbers[chosen], arms[chosen], ls="", ms=size, label=label)
            line.set(**_MARKS[label])


def _draw_arms(panel: Axes, market: Market, seat: int, passes: bool) -> None:
    step = -(-len(market.arms) // _MAX_ARM_LABELS)
    rows = {PASS: "pass"} if passes else {}
    for arm in range(0, len(market.arms), step):
        seats = market.capacities[arm]
        rows[arm] = f"{market.arms[arm]:.16}" + f" ({seats} seats)" * bool(seats > 1)
    for refused in np.flatnonzero(market.refused[seat]).tolist():
        panel.axhspan(refused - 0.5, refused + 0.5, fc="#F6DDD0", zorder=1.2, label="refused")
    panel.set_yticks(list(rows), rows.values(), fontsize=7)
    panel.set_ylim(len(market.arms) - 1 + 0.7 * step, min(rows) - 0.7 * step)


def _label_stages(panel: Axes, stages: list[Stage], rounds_per_inch: float) -> None:
    for rule, span in stages:
        label = _STAGES[rule][0]
        if rule == "index-estimation":  # short, and always worth naming
            label = label.replace(" ", "\n")
        if "\n" in label or len(span) / rounds_per_inch > 0.07 * len(label):
            middle, above = (span.start + span.stop - 1) / 2, panel.get_xaxis_transform()
            panel.text(middle, 1.04, label, transform=above, ha="center", va="bottom", size=9)


def _label_rounds(panel: Axes, window: list[Round]) -> None:
    panel.set_xlim(window[0].number - 0.5, window[-1].number + 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panel.set_xlabel("round")


# The sub-protocols that give an index, and by how many rounds they are shorter than N.
def agents_of(journal: Journal, trial: int, last: int) -> list[Agent]:
    """By seat, with the stages that begin by round `last`. The trial counts from 0."""
    header = journal.header
    agents, arms = header.market.means.shape
    named: dict[int, str] = {}
    for entry in journal:
        if isinstance(entry, Joined):
            named[entry.seat] = entry.policy
            if len(named) == agents:
                break
    specs = header.launched or [named[seat] for seat in range(agents)]
    indexing = {spec: _INDEXING.keys() & _names(spec, header) for spec in set(specs)}
    opening = list(islice(rounds_of(journal, trial), agents - 1))
    found = []
    for seat, spec in enumerate(specs):
        turns = [Turn(int(round.arms[seat]), bool(round.blocked[seat])) for round in opening]
        index = estimated_index(turns, agents, arms) if indexing[spec] else None
        length = agents - max(map(_INDEXING.__getitem__, indexing[spec])) if index else 0
        stages = [Stage("index-estimation", range(1, length + 1))] * bool(length)
        with suppress(InputError):
            stages = list(Schedule.parse(spec).stages(agents, arms, last))
        own = spec if named[seat] in ("", UNNAMED) else named[seat]
        label = (header.labels and header.labels[seat]) or policy_label(own)
        found.append(Agent(label, index, stages))
    return found


def _names(text: str, header: Header) -> set[str]:
    """What a policy's code names. A user's code is only read: a figure must not run it.

    Proposals alone do not show index estimation. A policy that tries its arms in turn opens alike.
    """
    if pickled := header.functions.get(text):
        return {name for name in _INDEXING if name.encode() in pickled}
    with suppress(InputError, OSError, SyntaxError, ValueError):
        spec = Spec.parse(text)
        if spec.file and header.launched:
            return set(_reached(ast.parse(spec.file.read_bytes()), spec.name))
        if not spec.file and spec.name in BUILT_IN:
            imported = set(load_policy(spec.name).function.__globals__)
            return {"estimate_index"} if spec.name in RULES_OF else imported
    return set()


def _reached(module: ast.Module, start: str) -> Iterator[str]:
    """The names in one definition, and in the others of its file that it names."""
    unread = {n.name: n for n in module.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    names = [start]
    while names:
        yield (name := names.pop())
        for node in ast.walk(unread.pop(name)) if name in unread else ():
            if isinstance(node, ast.Name | ast.Attribute):
                names.append(node.id if isinstance(node, ast.Name) else node.attr)
