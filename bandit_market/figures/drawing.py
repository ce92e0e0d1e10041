"""From a request to its figure. This loads matplotlib, which is slow."""

import logging
from dataclasses import replace

from agent_client.runtime.loader import load_policy
from bandit_market.bounds import Floats, NoBound, ucb_d4_terms
from bandit_market.figures.averages import one_trial
from bandit_market.figures.one_panel import draw_against, draw_curves
from bandit_market.figures.records import draw_record
from bandit_market.figures.request import Request
from bandit_market.figures.selection import Shown, listed, narrowed, relabelled
from bandit_market.figures.sweeps import grouped
from bandit_market.studies.figure import draw_overview
from market_server.markets.names import check_agents
from market_server.play.measures import MEASURES
from market_server.results.drawing.figure import draw_regret
from market_server.results.drawing.sheet import Figure, Look
from market_server.results.labels import market_label
from protocol.errors import InputError

log = logging.getLogger(__name__)


def draw(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    """`cells` are those chosen from the `study`."""
    if request.record is not None:
        return draw_record(cells, request)
    if not request.panels:
        return (draw_curves if request.against is None else draw_against)(cells, study, request)
    if len(markets := by_market(cells)) == 1:
        try:
            return draw_market(cells, study, request)
        except NoBound as error:
            raise InputError(f"the ucb-d4 theorem does not apply: {error}") from None
    if request.bound or request.agent:
        whose = "a bound" if request.bound else "an agent's panel"
        raise InputError(f"{whose} belongs to one market: name it with --market")
    named, look = [(cell.name, cell.result) for cell in cells], Look(**request.look)
    return draw_overview(
        named, len(markets), request.measure, look, median=request.median, trial=request.trial
    )


def draw_market(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    """A panel for each agent or arm of one market."""
    results = [cell.result for cell in cells]
    if len({(r.rows(request.measure), *r.stable_match.items()) for r in results}) > 1:
        raise InputError("these results are of different markets: name a measure, for one panel")
    return draw_regret(
        results,
        request.measure,
        cells[0].market if len(by_market(study)) > 1 else None,
        _bound_terms(cells, request.measure) if request.bound else None,
        names=[cell.name for cell in cells],
        median=request.median,
        agent=request.agent,
        trial=request.trial,
        look=Look(**request.look),
    )


def chosen(study: list[Shown], request: Request) -> list[Shown]:
    """The cells to draw, once it is sure that they have what is asked for."""
    cells = relabelled(narrowed(study, request.where), request.labels, study)
    key, trial = request.measure, request.trial
    having = [cell for cell in cells if key in cell.result.measures]
    if 0 < len(having) < len(cells) and not any(cell.is_old for cell in cells):
        left = listed(market_label(cell.market) for cell in cells if cell not in having)
        log.warning("left out the markets to which %s does not apply: %s", key, left)
        cells = having
    for result in (cell.result for cell in cells):
        check_agents([request.agent] if request.agent is not None else [], result.market.agents)
        if trial is not None and not 1 <= trial <= result.trials_played:
            raise InputError(f"there is no trial {trial}: they are 1 to {result.trials_played:,}")
        if key not in result.measures:
            old = result.measures["regret"].se is None
            why = "play them again to measure it" if old else "it does not apply to their market"
            has = ", ".join(each for each in MEASURES if each in result.measures)
            raise InputError(f"these results have no {key}, only {has}: {why}")
    if request.record is not None:
        return cells
    if request.median and request.against is None and any(cell.is_old for cell in cells):
        raise InputError("these results were saved without median curves: play them again")
    if trial is None:
        return cells
    return [replace(cell, result=one_trial(cell.result, key, trial)) for cell in cells]


def by_market(cells: list[Shown]) -> dict[str, list[Shown]]:
    return grouped(cells, lambda cell: cell.market)


def _bound_terms(cells: list[Shown], measure: str) -> dict[str, Floats]:
    """At the γ of the first ucb-d4 among the results, or else at its default."""
    first = cells[0].result
    if first.settings.fresh_markets:
        raise NoBound("each trial has a market of its own")
    if first.settings.arm_policy != "known":
        raise NoBound("the arms learn their preferences")
    specs = (spec for cell in cells for spec in cell.result.policies.values())
    spec = next((spec for spec in specs if spec.partition(":")[0] == "ucb-d4"), "ucb-d4")
    gamma = load_policy(spec).arguments.get("gamma", 2)
    terms = ucb_d4_terms(first.market, first.checkpoints, gamma)
    named = {"sub-optimal match": terms.suboptimal} if measure == "regret" else {}
    named |= {"collision": terms.collision, "communication": terms.communication}
    return {f"ucb-d4 bound at γ = {gamma:g}: {name} term": term for name, term in named.items()}
