"""A program written against the second release. It prints what that release printed."""

import json
from functools import partial
from pathlib import Path

import numpy as np

import bandit_market as bm
from agent_client import PASS, Hold, estimate_index, policy, round_robin, walk

SIZE = {"rounds": 12, "trials": 3, "seed": 5, "in_process": True}
seen = {}


def greedy(world, optimism=1.0):
    earned, tries = [optimism] * world.arms, [1] * world.arms
    while True:
        means = [total / count for total, count in zip(earned, tries, strict=True)]
        world.record(means=means)
        outcome = yield (arm := means.index(max(means)))
        earned[arm] += outcome.reward
        tries[arm] += 1


class WinStay:
    def __init__(self, world, step=1):
        self.arm, self.arms, self.step = int(world.rng.integers(world.arms)), world.arms, step

    def choose(self):
        return Hold(self.arm, 2)

    def observe(self, outcome):
        if outcome.reward < outcome.rounds or not outcome.matches:
            self.arm = (self.arm + self.step) % self.arms


@policy(needs=["one-seat", "no-refusals"], unit_means=True)
def explore(world, horizon):
    index, earned = (yield from estimate_index(world)), np.zeros(world.arms)
    for turn in range(horizon // 3):
        outcome = yield round_robin(world, index, turn)
        earned[outcome.arm] += outcome.reward
    yield from walk(world, np.argsort(-earned, kind="stable"), 3, lambda outcome: None)
    while True:
        yield PASS


@policy(feedback="public")
def roomiest(world):
    yield None
    while True:
        taken = [list(world.matching).count(arm) for arm in range(world.arms)]
        room = np.where(world.closed, -9, np.subtract(world.capacities, taken))
        yield Hold(int(room.argmax()), 1 + world.identity)


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def where_liked(world):
    while True:
        yield world.arm_ranks[:, :, world.identity].argmin(axis=1)


def spread(of):
    mean, q25, q75 = of
    return [mean, q25, q75, of.mean, of.q25, of.q75, of.se]


def note(name, result: bm.Result):
    first, regret = result.market.agents[0], result.measures["regret"]
    seen[name] = {
        "digest": result.digest,
        "regret": [*spread(result.regret[first]), *spread(result.worst_regret)],
        "stable": [result.settled, result.stable_match],
        "shapes": [regret.curves.shape, regret.trial_curves.shape, result.checkpoints[-1]],
    }


def note_market(name, market: bm.Market):
    described = bm.describe(market)
    seen[name] = {
        "names": [market.agents, market.arms],
        "agents": [market.means, market.refused],
        "arms": [market.arm_ranks, market.capacities, market.arm_means],
        "stable": [described.market_class, described.agent_optimal, described.arm_optimal],
    }


def note_frame(name, frame, *columns):
    seen[name] = {"rows": len(frame)} | {column: frame[column].iloc[-1] for column in columns}


def plain(value):
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return round(value, 5) if isinstance(value, float) else value


# Markets
market = bm.generate("general", 2, 3, seed=1)
seats = bm.Market(
    ("ann", "bob", "cy"),
    ("north", "south"),
    [[0.9, 0.4], [0.8, 0], [0.3, 0.7]],
    [[2, 0, 1], [0, 2, 1]],
    bm.Rewards("gaussian", 0.5),
    [2, 1],
    [[False, False], [False, True], [False, False]],
    [[0.2, 0.6, 0.5], [0.75, 0, 0.25]],
)
bm.save_market(seats, "seats.toml", overwrite=True)
Path("pairs.csv").write_text("i,j,u,v,wave\np,x,1,2,1\np,y,2,1,1\nq,x,2,1,1\nq,y,1,1,2\n")
Path("agents.csv").write_text(",x,y\np,3,0\nq,1,2\nr,2,2\n")
Path("arms.csv").write_text(",x,y\np,1,3\nq,2,2\nr,3,1\n")
COLUMNS = {"agent": "i", "arm": "j", "agent_score": "u", "arm_score": "v"}
lists = {"p": ["x"], "q": ["y", "x"]}, {"x": ["q", "p"], "y": ["q"]}
imported = {
    "choices": bm.import_choices(*lists, capacities={"x": 2}, unlisted="refused"),
    "scores": bm.import_scores([[7, 7], [9, None]], [[3, 8], [5, 8]], capacities=[2, 1], seed=1),
    "pairs": bm.import_pairs("pairs.csv", **COLUMNS, where={"wave": "1"}, ranks="both"),
    "matrices": bm.import_matrices(
        "agents.csv", "arms.csv", capacities=2, refuse_at=0, ties="order"
    ),
}
assert all(each.changes is not None for each in imported.values())
markets = {name: each.market for name, each in imported.items()} | {
    "loaded market": bm.load_market("seats.toml"),
    "lists": bm.market_from_preferences(*lists, {"x": 2, "y": 1}, unlisted="refused"),
    "arrays": bm.market_from_arrays(
        [[0.9, 0.2], [0.7, 0.4]], arm_means=[[0.1, 0.6], [0.8, 0.3]], capacities=[1, 2]
    ),
    "generated seats": bm.generate("random", 3, 2, seats=2, gap=0.2, correlation=10),
    "several stable": bm.generate("random", 2, 2, several_stable=True),
}
for name, each in markets.items():
    note_market(name, each)

# Runs
result = bm.run(market, greedy, out="greedy", figure=False, **SIZE)
note("function", result)
note("loaded", bm.load_result("greedy"))
note("partial", bm.run(market, partial(greedy, optimism=0.5), **SIZE))
note("class", bm.run(market, WinStay, agent_policies={"b": partial(WinStay, step=2)}, **SIZE))
note("seats", bm.run("seats.toml", roomiest, **SIZE))
told = bm.run(market, explore, **SIZE)
note("horizon", told)
labelled = bm.run(market, "Cautious=ucb-d4:gamma=4", **SIZE | {"rounds": 1e1})
seen["told"] = [told.horizons, labelled.labels, labelled.digest]
fresh = bm.run(market, where_liked, fresh_markets=True, **SIZE)
note("fresh", fresh)
seen["fresh markets"] = [each.means[0] for each in fresh.markets]
for arm_policy in ("leader", "ucb"):
    learning = bm.run(seats, "ucb-backoff:sigma=0.5", arm_policy=arm_policy, **SIZE)
    note(arm_policy, learning)
    seen[arm_policy]["arms"] = learning.measures["arm_regret"].curves[:, -1, 0]
for name in ("ca-etc", "centralized-ts", "etc", "round-robin-etc", "ucb-backoff"):
    seen[name] = bm.run(market, name, **SIZE | {"rounds": 60}).digest
    seen[f"{name}'s feedback"] = bm.policies()[name].feedback
MEASURES = "regret collision_regret pessimal_regret clipped_regret worst_regret total_regret"
for key in [*MEASURES.split(), "unstable_rounds", "off_optimal_rounds"]:
    seen[key] = result.measures[key].curves[:, -1, 0]
rounds, values = result.records["means"]["a"].of(trial=1)
seen["records"] = [rounds[-1], values[-1], result.records_cut, result.ended_on]
try:
    bm.run(seats, explore, **SIZE)
except bm.InputError:
    seen["unmet need"] = "refused"

# Comparisons and studies
compared = bm.compare(market, {"mine": greedy, "UCB": "ca-ucb:gamma=2"}, jobs=1, **SIZE)
for name, each in compared.items():
    note(name, each)
Path("sweep.toml").write_text("""format = 1
rounds = 8
trials = 2
[[markets]]
generate = "random"
agents = 2
gap = [0.1, 0.2]
fresh_markets = true
[[policies]]
policy = "ca-ucb"
label = "CA"
lambda = [0.1, 0.4]
""")
played = bm.study("sweep.toml", "sweep", in_process=True, jobs=1, figure=False)
for name, study in {"study": played, "loaded study": bm.load_study("sweep")}.items():
    seen[name] = {m: {p: r.digest for p, r in cells.items()} for m, cells in study.results.items()}
seen["parameters"] = played.parameters

# Frames, tables and figures
STATISTICS = "mean", "se", "q25", "median", "q75"
note_frame("final", result.to_frame().query("measure == 'regret'"), "agent", *STATISTICS)
note_frame("curves", result.to_frame("curves", "regret"), "round", "feedback", *STATISTICS)
note_frame("trials", compared.to_frame("trials", "worst_regret"), "policy", "trial", "value")
note_frame("values", result.to_frame("records", "means"), "name", "round", "entry", "value")
note_frame("cells", played.to_frame("final", "regret"), "market", "gap", "param_lambda", "mean")
moves = bm.load_rounds("greedy", 2, first=3, rounds=4)
note_frame("rounds", moves, "round", "agent", "proposal", "matched", "blocked", "reward")
for each in result, compared, played, "sweep":
    table = bm.table(each, measures=["total_regret"])
    assert all([table.to_text(), table.to_markdown(), table.to_html(), table.to_latex()])
bm.table(compared, "table.tex")
assert "tabular" in Path("table.tex").read_text()
for each in result, compared, played, market, bm.describe(market, rounds=100):
    assert str(each) and each._repr_html_()
figure = bm.figure(played, "regret", against="gap", where={"lambda": 0.1}, width="page")
seen["figure"] = [len(figure.axes), figure.get_figwidth()]
saved = bm.plot(compared, "worst.svg", measure="worst_regret", labels={"mine": "Ours"})
seen["plot"] = [[path.name, path.exists()] for path in saved]

env = bm.parallel_env(market, 2, seed=1)
env.reset(seed=0)
while env.agents:
    observations, rewards, _, truncations, _ = env.step({"a": 0, "b": 3})
seen["environment"] = [observations, rewards, truncations]

print(json.dumps(plain(seen)))
