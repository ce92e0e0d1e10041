import json

import pytest

from bandit_market.bounds import ucb_d4_terms
from bandit_market.description import describe
from market_server.files import load_market

PAIRS = ("--agent", "who", "--arm", "whom", "--agent-score", "gave", "--arm-score", "got")


def test_describe_reads_what_generate_wrote(cli, tmp_path):
    wrote = cli("generate", "alpha", "--agents", 4, "--min-gap", 0.1, "-o", "m.yaml", "--json")
    assert json.loads(wrote.stdout)["file"] == "m.yaml"
    said = json.loads(cli("describe", "m.yaml", "--rounds", "1e3", "--json").stdout)
    assert (said["agents"], said["arms"], said["class"]) == (4, 5, "alpha")
    assert said["agent_optimal"] == said["arm_optimal"]
    assert said["min_gap"] >= 0.1
    terms = ucb_d4_terms(load_market(tmp_path / "m.yaml"), 1000)
    assert said["bounds"]["ucb-d4"]["terms"]["b"]["collision"] == terms.collision[1]
    assert said["bounds"]["phased-etc"]["log10"] > 1e15
    assert f"{terms.total[1]:,.0f}" in cli("describe", "m.yaml", "--rounds", 1000).stdout


def test_describe_shows_names_as_text_and_says_who_has_no_arm(cli, tmp_path):
    names = ["[red]", ":smile:", "[/x]"]
    market = {"means": {name: {"=1+1": 0.5} for name in names}, "arm_preferences": {"=1+1": names}}
    (tmp_path / "m.json").write_text(json.dumps(market))
    screen = cli("describe", "m.json", "--rounds", 10).stdout
    rows = [line.split()[:2] for line in screen.splitlines()]
    assert all(row in rows for row in (["[red]", "=1+1"], [":smile:", "none"], ["[/x]", "none"]))
    assert "does not apply: it needs at least as many arms as agents" in screen


def test_describe_gives_the_known_answers(shared):
    known = shared / "data" / "known"
    for name, expected in json.loads((known / "expected.json").read_text()).items():
        said = describe(load_market(known / name)).to_dict()
        assert said["agent_optimal"] == expected["agent_optimal"]
        assert said["arm_optimal"] == expected["arm_optimal"]
        assert expected["stable_matchings"] == 1 or said["class"] == "general"


def test_import_keeps_notices_off_standard_output_and_never_overwrites_unasked(cli, tmp_path):
    (tmp_path / "p.csv").write_text("day,who,whom,gave,got\n1,a,x,5,1\n1,a,y,5,2\n2,b,x,1,1\n")
    command = ("import", "pairs", "p.csv", *PAIRS, "--where", "day=1", "-o", "m.json", "--json")
    first = cli(*command)
    assert json.loads(first.stdout)["agent_ties"] == 1
    assert "Ties broken by the seed: 1 " in first.stderr
    assert load_market(tmp_path / "m.json").agents == ("a",)
    again = cli(*command)
    assert again.returncode == 2
    assert again.stderr == "bandit-market: m.json exists; use --overwrite to replace it\n"
    assert cli(*command, "--overwrite").returncode == 0


def test_import_matrices_samples_and_sets_the_rewards(cli, tmp_path):
    (tmp_path / "s.csv").write_text(",x,y,z\na,1,2,3\nb,6,5,4\n")
    options = ("--arms", 2, "--sigma", 2, "-o", "m.toml")
    assert cli("import", "matrices", "s.csv", "s.csv", *options).returncode == 0
    market = load_market(tmp_path / "m.toml")
    assert (market.means.shape, market.rewards.sigma) == ((2, 2), 2)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("describe", "absent.json"), "absent.json: cannot be read"),
        (("generate", "spc", "--min-gap", 0.5, "-o", "m.json"), "widest gap"),
        (("generate", "spc", "-o", "m.xlsx"), "must end in"),
        (("import", "pairs", "p.csv", *PAIRS, "--where", "day", "-o", "m.json"), "COL=VALUE"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(cli, tmp_path, args, cause):
    result = cli(*args)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


def test_generate_takes_the_rewards_in_any_case(cli, tmp_path):
    cli("generate", "spc", "--rewards", "GAUSSIAN", "--sigma", 1, "-o", "m.json")
    assert load_market(tmp_path / "m.json").rewards.family == "gaussian"
