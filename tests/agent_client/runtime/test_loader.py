import json
import sys

import pytest

from agent_client.__main__ import cli as market_agent
from agent_client.runtime.loader import load_policy, policy_names
from bandit_market.launch.policy_spec import PolicySpec
from protocol.errors import InputError, RunError
from protocol.usercode.naming import read_horizon

STAY = "def stay(world, arm=0, lambda_=0.5, loud=False, word=''):\n    while True: yield arm\n"
SMALL = "--generate=serial-dictatorship", "--agents=1", "--rounds=5", "--no-replay", "--json"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(STAY + "def needy(world, size): yield 0\n")


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A distribution as an installer leaves it, for this process and its children."""
    site = tmp_path / "site"
    (record := site / "their_policies-1.0.dist-info").mkdir(parents=True)
    (site / "their_policies.py").write_text(STAY)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: their-policies\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "[bandit_market.policies]\n"
        "stay = their_policies:stay\nucb-d4 = their_policies:stay\nbroken = their_policies:gone\n"
    )
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))


def test_parameters_are_read_as_numbers_flags_or_text():
    policy = load_policy("mine.py:stay:arm=2, lambda=1e-3,loud=True,word=a=b.py")
    assert policy.arguments == {"arm": 2, "lambda_": 0.001, "loud": True, "word": "a=b.py"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mine.py", "name the function too"),
        ("yours.py:stay", "there is no file .*yours.py"),
        ("mine.py:go", "has no function 'go'"),
        ("mine.py:needy", "missing a required argument: 'size'"),
        ("mine.py:stay:arms=1", "no parameter 'arms'; it has arm, lambda, loud, word"),
        ("mine.py:stay:arm", "not key=value"),
        ("mine.py:stay:arm=1,arm=2", "given twice"),
        ("ucb-d4:gamma=nan", "gamma must be a number"),
        ("ucb_d5", "unknown policy 'ucb_d5'.*ucb-d4"),
    ],
)
def test_a_policy_that_cannot_be_played_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        load_policy(text)


def test_a_file_may_import_its_neighbours_and_print_without_spoiling_json(cli, tmp_path):
    (folder := tmp_path / "my ideas").mkdir()
    (folder / "neighbour.py").write_text(STAY)
    (folder / "protocol.py").write_text("raise ImportError('this is not the one')")
    (folder / "idea.py").write_text("from neighbour import stay\nprint('loaded')\n")
    done = cli("run", "--policy", "my ideas/idea.py:stay", *SMALL)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["digest"]


def test_a_package_adds_policies_and_cannot_replace_ours(package):
    assert policy_names()[-2:] == ["broken", "stay"]
    assert load_policy("ucb-d4").function.__name__ == "ucb_d4"
    with pytest.raises(InputError, match=r"cannot load policy broken: .*gone"):
        load_policy("broken")


def test_a_packages_policy_plays_as_it_would_from_a_file(package, cli):
    installed = cli("run", "--policy", "stay:arm=1", *SMALL)
    from_file = cli("run", "--policy", "mine.py:stay:arm=1", "--in-process", *SMALL)
    assert json.loads(installed.stdout)["digest"] == json.loads(from_file.stdout)["digest"]


@pytest.mark.parametrize("text", ["UCB-D4", "ucb_d4", "Ucb_D4:gamma=2"])
def test_a_built_in_name_may_have_capitals_and_underscores(text):
    assert load_policy(text).label.partition(":")[0] == "ucb-d4"


@pytest.mark.parametrize("number", ["1e5", "100k", "0.1M", "100,000", "100_000"])
def test_a_whole_number_may_be_written_as_people_do(number):
    arguments = load_policy(f"mine.py:stay:arm={number},word=100k,lambda=1e2").arguments
    assert repr(arguments) == "{'arm': 100000, 'word': '100k', 'lambda_': 100.0}"
    assert load_policy(f"etgs:horizon={number}").horizon == read_horizon(number) == 100_000


def test_a_study_files_1e5_is_a_whole_horizon():
    assert repr(load_policy(f"etgs:horizon={1e5}").arguments) == "{'horizon': 100000}"


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "agent").touch(0o755)
    spec = PolicySpec.of("Mine=~/mine.py:stay")
    assert (spec.address, spec.label) == (f"{tmp_path}/mine.py:stay", "Mine")
    assert PolicySpec.of("exec:~/agent ~/x").address == f"exec:{tmp_path}/agent {tmp_path}/x"
    for where, words in ((["~/t"], "t"), (["--connect=ipc://~/s", "--patience=0.1"], "s for")):
        with pytest.raises((InputError, RunError), match=f"{tmp_path}/{words}"):
            market_agent.main(where, standalone_mode=False)
