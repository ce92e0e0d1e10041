import json
import time

import pytest

from bandit_market import InputError, RunError, compare, generate, load_study, resume, run, study
from bandit_market.commands.studies import show_comparison
from market_server.results.storage import summary_of

MARKET = generate("general", 2)
SMALL = {"rounds": 30, "trials": 2, "in_process": True, "replay": False}
HERE = SMALL | {"jobs": 1, "figure": False}


def test_the_command_prints_each_policys_run_and_saves_a_figure(cli, tmp_path):
    policies = ("ucb-d4", "centralized-ucb:gamma=2")
    done = cli(
        *("compare", "--generate", "general", "--agents", 2, "--rounds", 30, "--trials", 2),
        *("--policy", policies[0], "--policy", policies[1], "--out", "out", "--json"),
    )
    assert done.returncode == 0, done.stderr
    runs = {policy: summary_of(run(MARKET, policy, **SMALL)) for policy in policies}
    assert json.loads(done.stdout)["policies"] == runs
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["policies"] == runs
    assert (tmp_path / "out" / "regret.png").read_bytes().startswith(b"\x89PNG")


def test_what_a_policy_prints_stays_out_of_the_json(cli, tmp_path):
    (tmp_path / "loud.py").write_text("def loud(world):\n print('hi')\n while True: yield 0")
    options = "--policy loud.py:loud --rounds 5 --trials 1 --in-process --jobs 1 --json"
    done = cli("compare", *options.split())
    assert list(json.loads(done.stdout)["policies"]) == ["loud.py:loud"]
    assert "hi" in done.stderr


def test_the_table_gives_each_policys_feedback_level_and_worst_regret(capsys):
    results = compare(MARKET, ["ucb-d4", "ca-ucb", "centralized-ucb"], **HERE)
    show_comparison(results, as_json=False)
    rows = [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    for (policy, result), level in zip(results.items(), ("own", "public", "central"), strict=True):
        assert [policy, level, f"{result.worst_regret.mean:.1f}"] in rows


def test_an_earlier_comparison_is_replaced_only_when_asked(tmp_path):
    compare(MARKET, ["ucb-d4"], out=tmp_path, **HERE)
    with pytest.raises(InputError, match="--overwrite"):
        compare(MARKET, ["ucb-d3"], out=tmp_path, **HERE)
    compare(MARKET, ["ucb-d3"], out=tmp_path, overwrite=True, **HERE)
    assert list(load_study(tmp_path).results["market"]) == ["ucb-d3"]


@pytest.mark.parametrize("policies", [[], "ucb-d4", ["ucb-d4", "ucb-d4"], ["ucb-d4", "nonesuch"]])
def test_bad_policies_are_refused_before_anything_is_made(policies, tmp_path):
    with pytest.raises(InputError):
        compare(MARKET, policies, out=tmp_path / "out", **HERE)
    assert not (tmp_path / "out").exists()


def test_labels_name_the_results_and_a_label_cannot_hide_another_policy(cli, tmp_path):
    options = {"rounds": 9, "trials": 2, "in_process": True, "jobs": 1, "figure": False}
    results = compare(None, {"ours: γ = 1": "ucb-d4:gamma=1", "theirs": "ca-ucb"}, **options)
    shown = {key: (r.labels["a"], r.policies["a"]) for key, r in results.items()}
    assert shown == {
        "ours: γ = 1": ("ours: γ = 1", "ucb-d4:gamma=1"),
        "theirs": ("theirs", "ca-ucb"),
    }
    flags = "--rounds=9", "--trials=2", "--in-process", "--json"
    done = cli("compare", "--policy", "UCB (γ=1)=ucb-d4:gamma=1", *flags)
    assert (
        json.loads(done.stdout)["policies"]["UCB (γ=1)"]["digest"] == results["ours: γ = 1"].digest
    )

    def write(policy):
        text = (
            f"format=1\nrounds=9\nmarkets=[{{generate='spc'}}]\n[[policies]]\nlabel='x'\n{policy}"
        )
        (tmp_path / "s.toml").write_text(text)
        return study(tmp_path / "s.toml", tmp_path / "out", in_process=True, jobs=1, figure=False)

    swept = write("policy='ca-ucb'\ngamma=2\nlambda=[0.1, 0.2]")
    assert list(swept.parameters) == ["x:lambda=0.1", "x:lambda=0.2"]
    write("policy='thompson-da'")
    with pytest.raises(InputError, match="holds x on spc-5x6-0 with"):
        write("policy='ucb-d3'")


def test_files_of_one_name_are_told_apart_by_as_few_folders_as_it_takes(tmp_path):
    files = [tmp_path / folder / "p.py" for folder in ("v1", "old/v2", "new/v2")]
    for file in files:
        file.parent.mkdir(parents=True)
        file.write_text("def p(world):\n    while True: yield 0\n")
    results = compare(None, [f"{file}:p" for file in files], **HERE)
    assert [r.labels["a"] for r in results.values()] == [
        "v1/p.py:p",
        "old/v2/p.py:p",
        "new/v2/p.py:p",
    ]


def test_different_functions_of_one_name_are_numbered():
    def staying(arm):
        def stay(world):
            while True:
                yield arm

        return stay

    results = compare(MARKET, [staying(0), "ucb-d4", staying(1)], **HERE)
    assert list(results) == ["stay (1)", "ucb-d4", "stay (2)"]
    assert results["stay (2)"].labels["a"] == "stay (2)"
    assert results["stay (2)"].digest == run(MARKET, staying(1), **SMALL).digest
    with pytest.raises(InputError, match="stay is given twice"):
        compare(MARKET, [staying(0), staying(0)], **HERE)


def test_a_cell_that_was_kept_with_a_float_for_a_whole_number_still_fits(tmp_path):
    (tmp_path / "s.toml").write_text(
        "format=1\nrounds=9\nmarkets=[{generate='spc'}]\npolicies=[{policy='etgs',horizon=1e5}]"
    )
    options = {"in_process": True, "jobs": 1, "figure": False}
    study(tmp_path / "s.toml", tmp_path / "out", **options)
    [record] = tmp_path.glob("out/cells/*/*/cell.json")
    earlier = json.dumps(json.loads(record.read_text()) | {"parameters": {"horizon": 1e5}})
    record.write_text(earlier)
    study(tmp_path / "s.toml", tmp_path / "out", **options)
    assert record.read_text() == earlier


def test_the_time_out_and_the_feedback_of_run_reach_every_cell():
    def slow(world):
        time.sleep(30)
        yield 0

    small = {"rounds": 3, "trials": 1, "replay": False}
    [told] = compare(None, ["ucb-d4"], **small, feedback="public", in_process=True).values()
    assert told.settings.feedback == "public"
    with pytest.raises(RunError, match=r"0\.5 s"):
        compare(generate("random", 1), [slow], **small, timeout=0.5)


def test_resume_says_how_a_comparison_goes_on(tmp_path):
    compare(MARKET, ["ucb-d4"], out=tmp_path, **HERE)
    with pytest.raises(InputError, match="repeat the command that started it"):
        resume(tmp_path)
