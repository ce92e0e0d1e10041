"""A program written against the first release. It prints what that release printed."""

import json
import shlex
import sys

import bandit_market as bm
from bandit_market.bounds import phased_etc_log10, ucb_d4_terms
from bandit_market.timeline import draw_timeline

SIZE = {"rounds": 80, "trials": 3, "seed": 5}
seen = {}


def note(name, result: bm.Result):
    mean, q25, q75 = result.regret[result.market.agents[0]]
    seen[name] = [result.digest, mean, q25, q75, result.settled, result.stable_match]
    seen[name] += [result.measures["regret"].curves.shape, result.checkpoints[-1]]


market = bm.generate("general", 3, 4, seed=1, min_gap=0.1, rewards=bm.Rewards("beta"))
for name in ("explore:samples=2", "first_free", "by_rank", "shuffled"):
    note(name, bm.run(market, f"mine.py:{name}", in_process=True, lanes=2, **SIZE))
mixed = {"a": "mine.py:first_free"}
note("mixed", bm.run(market, "ucb-d4:gamma=1", agent_policies=mixed, out="mixed", **SIZE))
note("loaded", bm.load_result("mixed"))
seen["panels"] = len(draw_timeline("mixed", trial=2, first=3, rounds=10, agents=("a",)).axes)
seen["figures"] = [str(path) for path in bm.plot("mixed", format="svg", collisions=True)]

for level in ("own", "public", "central"):
    command = "exec:" + shlex.join([sys.executable, "agent.py", level])
    note(level, bm.run(market, command, feedback=level, lanes=2, **SIZE))

markets = {
    "arrays": bm.market_from_arrays([[0.9, 0.2], [0.7, 0.4]], [[1, 0], [0, 1]], arms=["x", "y"]),
    "lists": bm.market_from_preferences({"p": ["x"], "q": ["y", "x"]}, {"x": ["q"], "y": []}),
    "scores": bm.import_scores([[3, 3, 1], [1, 2, 5]], [[1, 2, 3], [3, 2, 1]], seed=2).market,
    "pairs": bm.import_pairs(
        "ratings.csv", agent="i", arm="j", agent_score="u", arm_score="v"
    ).market,
    "matrices": bm.import_matrices("matrix.csv", "matrix.csv").market,
    "positional": bm.Market(("a",), ("x", "y"), [[0.1, 0.6]], [[0], [0]], bm.Rewards()),
}
markets |= {name: bm.generate(name, seed=3) for name in ("serial-dictatorship", "spc", "alpha")}
markets |= {kind: bm.load_market(f"market.{kind}") for kind in ("json", "toml", "yaml", "csv")}
for name, each in markets.items():
    note(name, bm.run(each, "thompson-da", in_process=True, **SIZE))
    described = bm.describe(each)
    seen[name] += [described.market_class, described.agent_optimal, described.arm_optimal]
bm.save_market(markets["json"], "again.json")
with open("again.json") as file:  # noqa: PTH123
    seen["saved"] = file.read()
seen["bounds"] = round(ucb_d4_terms(markets["spc"], 1000).total.sum(), 3)
seen["log10"] = f"{phased_etc_log10(markets['spc'], 1000):.6g}"

compared = bm.compare(market, ["ca-ts", "etgs"], in_process=True, jobs=1, **SIZE)
assert isinstance(compared, dict)
for name, result in compared.items():
    note(name, result)
seen["etgs's defaults"] = bm.policies()["etgs"].parameters
report = bm.check("mine.py:explore", rounds=10)
seen["check"] = [report.passed, report.verdicts["replay"], report.violations]
try:
    bm.run(market, "nonesuch")
except bm.InputError:
    seen["refused"] = issubclass(bm.Interrupted, KeyboardInterrupt)
print(json.dumps(seen, indent=1))
