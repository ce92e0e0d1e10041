"""A window of one trial, round by round: who proposed where, and who was blocked."""

import ast
import math
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from agent_client.runtime.loader import BUILT_IN, load_policy
from bandit_market.analysis.study_files import cell_folder, holds_study, load_study
from bandit_market.analysis.view import by_market, cells_of, listed, narrowed
from bandit_market.compliance.audit import RULES_OF, Schedule, Stage, estimated_index
from bandit_market.compliance.referee import Turn
from market_server.markets.market import Market
from market_server.markets.names import check_agents
from market_server.markets.tied import stable_bounds
from market_server.play.header import FIRST_PLAYED, Header
from market_server.play.journal import FILE_NAME, Joined, Journal
from market_server.play.run import UNNAMED, Round, rounds_of
from market_server.report.sheet import Axes, Figure, frame, sheet
from market_server.results.folder import STUDY_LOCK, SUMMARY
from market_server.results.labels import model_captions, policy_label
from market_server.results.result import REPLAY_FAILED, warn_of_failed_replays
from market_server.results.storage import load_lightly, read_summary
from protocol.errors import InputError
from protocol.messages import LEVELS, PASS
from protocol.usercode.code import is_pickled
from protocol.usercode.naming import Address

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
# The sub-protocols that give an index, and by how many rounds they are shorter than N.
_INDEXING = {"estimate_index": 1, "assign_index": 0}


@dataclass(frozen=True, kw_only=True)
class _Agent:
    number: int  # its place in the market
    label: str  # of its policy
    index: int | None = None  # as it estimated it
    stages: Sequence[Stage] = ()


def draw_timeline(
    folder: str | Path,
    *,
    trial: int = FIRST_PLAYED,
    first: int = 1,
    rounds: int | None = None,
    agents: Sequence[str] = (),
    policy: str | None = None,
    market: str | None = None,
) -> Figure:
    """Draw who proposed where, and who was blocked, in some rounds of one trial.

    It runs no policy. It does run any reward or arm function that the journal holds, so draw only
    folders that you trust.

    Args:
        folder: A saved run, or a comparison or study that was played with `journals=True`.
        trial: Which trial, counted from 1. By default, the first that was played.
        first: The first round to draw, counted from 1.
        rounds: How many rounds, at most 1,000. By default, enough for two communications.
        agents: Only these agents. By default, the first 16.
        policy: Which policy of a comparison or study.
        market: Which market of a study.

    Returns:
        A matplotlib figure. Its `axes` are the agents' panels, in order of index.

    Raises:
        InputError: The folder has no journal, or lacks what is asked for.
    """
    if first < 1 or (rounds is not None and not 1 <= rounds <= MAX_ROUNDS):
        raise InputError(f"a window starts at round 1 or later, and is 1 to {MAX_ROUNDS:,} long")
    place = _run_in(Path(folder), policy, market, trial)
    with Journal.open(place) as journal:
        header = journal.header
        check_agents(agents, header.market.agents)
        position = header.position_of(trial)
        trial = header.trial_id(position) + 1
        if rounds is None:
            rounds = min(len(header.market.agents) + 2 * header.market.means.size + 15, 400)
        window = list(islice(rounds_of(journal, position, first), rounds))
        if not window:
            raise InputError(f"trial {trial} did not reach round {first:,}")
        players = _agents_of(journal, position, window[-1].number)

    played = header.market_of(position)
    # By index, so that sweeps follow one another. The rest come last, as the first arm ranks them.
    shown = sorted(
        players, key=lambda p: (p.index or len(players) + 1, played.arm_ranks[0, p.number])
    )
    shown = [p for p in shown if not agents or played.agents[p.number] in agents][:MAX_PANELS]
    labels = sorted({player.label for player in players})
    level = LEVELS[header.settings.feedback]
    verb = "assigned" if level.ranking or level.all_agents else "proposed to"
    title = f"{_shortened(', '.join(labels), 44)}, trial {trial}: the arm {verb} in each round"
    if len(shown) < len(players):
        title += f" ({len(shown)} of {len(players)} agents)"
    notes = model_captions(header.settings, header.model)
    if (place / SUMMARY).exists() and read_summary(place).get("replayed") is False:
        notes.append(REPLAY_FAILED)
        if place == Path(folder):  # a study has said it as it was loaded
            warn_of_failed_replays([load_lightly(place)])
    return _draw(played, shown, window, "; ".join([title, *notes]), mixed=len(labels) > 1)


def _run_in(folder: Path, policy: str | None, market: str | None, trial: int) -> Path:
    """The folder itself if it holds a run, or else that of the chosen cell."""
    where = {key: value for key, value in [("market", market), ("policy", policy)] if value}
    if not holds_study(folder) and not (folder / STUDY_LOCK).exists():
        if where and folder.is_dir():
            raise InputError(
                f"{folder} holds no comparison or study: leave out --policy and --market",
                options=["policy", "market"],
            )
        return folder
    study = load_study(folder)
    cells = narrowed(cells_of(study.results, study.parameters), where)
    cells = [cell for cell in cells if policy in (cell.policy, cell.name)] or cells
    cell = cells[0]
    place = cell_folder(folder, cell.market, cell.policy)
    words = ["bandit-market", "timeline", str(folder), "--policy", cell.name]
    if trial is not FIRST_PLAYED:
        words += ["--trial", str(trial)]
    if len(study.results) > 1:
        words += ["--market", cell.market]
    if not (place / FILE_NAME).exists():
        raise InputError(
            f"{folder} was played without journals: repeat the command that made it with --journals"
            f" --overwrite, and then run: {shlex.join(words)}"
        )
    if len(markets := by_market(cells)) > 1:
        raise InputError(f"give --market one of {listed(markets)}", options=["market"])
    if len(cells) > 1:
        names = listed(cell.name for cell in cells)
        raise InputError(f"name one of the policies {names}, as in: {shlex.join(words)}")
    return place


def _agents_of(journal: Journal, trial: int, last: int) -> list[_Agent]:
    """With the stages that begin by round `last`. The trial counts from 0."""
    header = journal.header
    agents, arms = header.market.means.shape
    platform = LEVELS[header.settings.feedback].all_agents  # one slot then plays for all
    named: dict[int, str] = {}
    for entry in journal:
        if isinstance(entry, Joined):
            named[entry.slot] = entry.policy
            if platform or len(named) == agents:
                break
    opening = list(islice(rounds_of(journal, trial), agents - 1))
    found = []
    for agent in range(agents):
        slot = 0 if platform else agent
        spec = header.launched[slot] if header.launched else named[slot]
        label = policy_label(spec if named[slot] in ("", UNNAMED) else named[slot])
        if header.labels:
            label = header.labels[slot] or label
        index, stages = None, []
        if not platform and (indexing := _INDEXING.keys() & _names(spec, header)):
            turns = [Turn(int(round.arms[agent]), bool(round.blocked[agent])) for round in opening]
            index = estimated_index(turns, agents, arms)
            if index and (length := agents - max(_INDEXING[name] for name in indexing)):
                stages = [Stage("index-estimation", range(1, length + 1))]
        with suppress(InputError):  # most policies have no fixed schedule
            stages = list(Schedule.parse(spec).stages(agents, arms, last))
        found.append(_Agent(number=agent, label=label, index=index, stages=stages))
    return found


def _names(text: str, header: Header) -> set[str]:
    """What a policy's code names. A user's code is only read: a figure must not run it.

    Proposals alone do not show index estimation. A policy that tries its arms in turn opens alike.
    """
    if is_pickled(text) and (pickled := header.functions.get(text)):
        return {name for name in _INDEXING if name.encode() in pickled}
    with suppress(InputError, OSError, SyntaxError, ValueError):
        spec = Address.parse(text)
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


def _draw(
    market: Market, agents: Sequence[_Agent], window: list[Round], title: str, mixed: bool
) -> Figure:
    """If the run is `mixed`, each panel names its agent's policy."""
    width = min(max(8, 2 + 0.13 * len(window)), 24)
    height = 0.3 + 0.14 * min(len(market.arms), _MAX_ARM_LABELS)
    rounds_per_inch = len(window) / (width - 2)
    with sheet(width, 10 / 72) as figure:
        figure.set_figheight(1 + height * len(agents))
        panels = figure.subplots(len(agents), sharex=True, squeeze=False)[:, 0]
        above: list[Stage] = []
        for panel, agent in zip(panels, agents, strict=True):
            passes = any(round.arms[agent.number] == PASS for round in window)
            _draw_arms(panel, market, agent.number, passes)
            _draw_rounds(panel, agent.number, window, size=min(6.5, 55 / rounds_per_inch))
            _draw_stable_arms(panel, market, agent.number)
            name = f"agent {market.agents[agent.number]:.24}"
            if agent.index:
                name += f"\nindex {agent.index}"
            if mixed:
                name += f"\n{_shortened(agent.label, 24)}"
            panel.set_ylabel(name, rotation=0, ha="right", va="center", labelpad=8)
            stages = _in_view(agent.stages, window)
            _shade_stages(panel, stages)
            if stages != above:
                _label_stages(panel, stages, rounds_per_inch)
            above = stages
        _label_rounds(panels[-1], window)
        drawn: list[Any] = [line for panel in panels for line in panel.lines]
        drawn += [patch for panel in panels for patch in panel.patches]
        key = {artist.get_label(): artist for artist in drawn}
        frame(figure, title, [(artist, label) for label, artist in key.items()])
    return figure


def _draw_stable_arms(panel: Axes, market: Market, agent: int) -> None:
    """With ties, the arms that pay as much as the agent's best, and its worst, stable matching."""
    bounds = stable_bounds(market)
    style: dict[str, Any] = {"color": "black", "linewidth": 0.6, "zorder": 1.5}
    if not market.has_ties:
        if bounds.optimal is not None and bounds.optimal[agent] >= 0:
            panel.axhline(bounds.optimal[agent], ls=":", label="stable arm", **style)
        return
    if bounds.highest is None or bounds.lowest is None:
        return
    for arm in np.flatnonzero(~market.refused[agent]).tolist():
        if market.means[agent, arm] == bounds.highest[agent]:
            panel.axhline(arm, ls=":", label="highest stable mean", **style)
        elif market.means[agent, arm] == bounds.lowest[agent]:
            panel.axhline(arm, ls="--", label="lowest stable mean", **style)


def _shade_stages(panel: Axes, stages: list[Stage]) -> None:
    for rule, span in stages:
        label, shade = _STAGES[rule]
        if shade:
            panel.axvspan(span.start - 0.5, span.stop - 0.5, fc=shade, ec="white", label=label)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _in_view(stages: Sequence[Stage], window: list[Round]) -> list[Stage]:
    first, last = window[0].number, window[-1].number
    return [
        Stage(rule, range(max(span.start, first), min(span.stop, last + 1)))
        for rule, span in stages
        if span.stop > first
    ]


def _draw_rounds(panel: Axes, agent: int, window: list[Round], size: float) -> None:
    numbers = np.array([round.number for round in window])
    arms = np.array([round.arms[agent] for round in window])
    blocked = np.array([round.blocked[agent] for round in window])
    passed = arms == PASS
    for label, chosen in zip(_MARKS, (~blocked & ~passed, blocked, passed), strict=True):
        if chosen.any():
            [line] = panel.plot(numbers[chosen], arms[chosen], ls="", ms=size, label=label)
            line.set(**_MARKS[label])


def _draw_arms(panel: Axes, market: Market, agent: int, passes: bool) -> None:
    step = math.ceil(len(market.arms) / _MAX_ARM_LABELS)
    rows = {PASS: "pass"} if passes else {}
    for arm in range(0, len(market.arms), step):
        seats = market.capacities[arm]
        rows[arm] = f"{market.arms[arm]:.16}"
        if seats > 1:
            rows[arm] += f" ({seats} seats)"
    for refused in np.flatnonzero(market.refused[agent]).tolist():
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
    panel.locator_params("x", nbins=10, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    panel.xaxis.set_major_formatter("{x:,.0f}")
    panel.set_xlabel("round")
