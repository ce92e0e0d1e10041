"""The package and the command load their parts only when asked for."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

import bandit_market
from bandit_market import api, commands
from bandit_market.__main__ import cli as group


def printed_by(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def test_every_name_of_the_api_is_the_packages_own():
    starred = {}
    exec("from bandit_market import *", starred)
    assert all(starred[name] is getattr(api, name) for name in api.__all__)
    assert set(api.__all__) <= set(dir(bandit_market))
    assert not hasattr(bandit_market, "nonesuch")


def test_a_documented_submodule_needs_no_import_of_its_own():
    assert "ucb_d4_terms" in printed_by("import bandit_market as bm; print(dir(bm.bounds))")


def test_the_list_of_commands_loads_none_of_them():
    code = "import sys, bandit_market.__main__ as m; m.cli(['-h'], standalone_mode=False)"
    printed = printed_by(f"{code}; print('numpy' in sys.modules)")
    assert "reproduce" in printed
    assert printed.endswith("False\n")


@pytest.mark.parametrize("name", commands.MODULES)
def test_each_command_is_listed_and_has_help(name):
    assert f"\n  {name} " in CliRunner().invoke(group, ["--help"]).output
    assert f" {name} [OPTIONS]" in CliRunner().invoke(group, [name, "--help"]).output


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("run market.json", "see bandit-market run --help"),
        ("check mine.py:explore", "give --policy mine.py:explore"),
    ],
)
def test_a_misplaced_argument_gets_advice_on_one_line(cli, words, advice):
    done = cli(*words.split())
    assert done.returncode == 2
    assert advice in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize("package", ["agent_client", "market_server"])
def test_help_shows_in_a_terminal_without_unicode(package, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "--help" in subprocess.check_output([sys.executable, "-m", package, "-h"], text=True)
