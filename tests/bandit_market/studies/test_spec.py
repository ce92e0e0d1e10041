from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bandit_market import InputError, generate, save_market
from bandit_market.studies.spec import read_study

EXAMPLE = Path(__file__).parents[3] / "examples" / "lambda-grid.toml"
MARKET = 'markets = [{generate = "general", agents = 2}]\n'
POLICY = 'policies = ["ucb-d4"]\n'


@pytest.fixture
def read(tmp_path):
    def read(text, head="format = 1\n", encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes((head + text).encode(encoding))
        return read_study(tmp_path / "study.toml")

    return read


def test_the_example_sweeps_lambda_on_two_markets():
    policies = ["ucb-d4", *(f"ca-ucb:lambda={value}" for value in (0.05, 0.1, 0.2, 0.4))]
    assert [(cell.market_name, cell.policy) for cell in read_study(EXAMPLE)] == [
        (market, policy) for market in ("alpha-5x6-1", "alpha-5x6-2") for policy in policies
    ]


def test_lists_in_one_table_are_swept_in_every_combination(read):
    cells = read(MARKET + '[[policies]]\npolicy = ["ucb-d4:c1=3", "ca-ucb"]\ngamma = [1, 2.5]')
    assert [(cell.policy, cell.settings.feedback) for cell in cells] == [
        ("ucb-d4:c1=3,gamma=1", "own"),
        ("ucb-d4:c1=3,gamma=2.5", "own"),
        ("ca-ucb:gamma=1", "public"),
        ("ca-ucb:gamma=2.5", "public"),
    ]
    assert cells[-1].parameters == {"gamma": 2.5, "lambda": 0.2}


def test_a_generated_market_follows_the_studys_seed_unless_it_has_its_own(read):
    tables = '{generate = "spc"}, {generate = "spc", seed = 3, min_gap = 0.1}'
    first, second = read(f"seed = 7\nmarkets = [{tables}]\n{POLICY}")
    assert (first.market_name, second.market_name) == ("spc-5x6-7", "spc-5x6-3-gap0.1")
    assert np.array_equal(first.market.means, generate("spc", seed=7).means)
    assert np.array_equal(second.market.means, generate("spc", seed=3, min_gap=0.1).means)
    assert second.settings.seed == 7


def test_files_are_found_from_the_studys_own_folder(read, tmp_path):
    save_market(generate("general", 2), tmp_path / "m.json")
    (tmp_path / "mine.py").write_text("def stay(world, arm=0):\n    while True: yield arm\n")
    [cell] = read('markets = ["m.json"]\n[[policies]]\npolicy = "mine.py:stay"\narm = 1')
    assert (cell.market_name, cell.policy) == ("m.json", "mine.py:stay:arm=1")
    assert cell.spec.code.source == (tmp_path / "mine.py").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(read, tmp_path, encoding):
    save_market(generate("general", 2), tmp_path / "m.json")
    text = 'markets = [{file = "m.json", name = "café"}]\r\npolicies = ["ucb-d4"]\r\n'
    assert [str(cell) for cell in read(text, encoding=encoding)] == ["ucb-d4 on café"]


@pytest.mark.parametrize(
    ("head", "complaint"),
    [("", "starts with `format = 1`"), ("format = 2\n", "not 2"), ("format = true\n", "not True")],
)
def test_the_format_is_required(read, head, complaint):
    with pytest.raises(InputError, match=complaint):
        read(MARKET + POLICY, head)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("rounds = \n", "not valid TOML"),
        ("round = 5\n" + MARKET + POLICY, "unknown key 'round'"),
        ("rounds = 2.5\n" + MARKET + POLICY, "rounds must be a whole number"),
        (MARKET, r"at least one \[\[policies\]\]"),
        ("markets = [3]\n" + POLICY, "markets, entry 1: 3 is neither"),
        ("markets = [{agents = 3}]\n" + POLICY, "either `file` or `generate`"),
        ('markets = [{generate = "spc", agents = "few"}]\n' + POLICY, "agents must be a whole"),
        ('markets = [{generate = "spc", seeds = [1]}]\n' + POLICY, "unknown key 'seeds'"),
        ('markets = [{generate = "spc", seed = []}]\n' + POLICY, "'seed' is an empty list"),
        ('markets = [{generate = "spc", seed = [1, 1]}]\n' + POLICY, "spc-5x6-1 is given twice"),
        ('markets = ["lost.json"]\n' + POLICY, "lost.json: cannot be read"),
        (MARKET + "policies = [{gamma = 1}]", "policies, entry 1: name the policy"),
        (MARKET + 'policies = ["ucb-d4", "ucb-d4"]', "ucb-d4 is given twice"),
        (MARKET + 'policies = [{policy = "ucb-d4", gama = 1}]', "no parameter 'gama'"),
        (MARKET + 'policies = [{policy = "ca-ucb", lambda = [0, 2]}]', "lambda must be a number"),
        (MARKET + 'policies = [{policy = "ucb-d4", gamma = "1,c0=3"}]', "without commas"),
        (
            MARKET + f'policies = [{{policy = "ucb-d4", c0 = {[2] * 101}, c1 = {[2] * 101}}}]',
            "at most 10,000 cells",
        ),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_in_one_line_with_the_file(read, text, complaint):
    with pytest.raises(InputError, match=rf"^\S*study.toml: .*{complaint}.*$"):
        read(text)


def test_every_option_of_a_market_can_be_swept_and_two_sweeps_may_cross(tmp_path):
    (tmp_path / "s.toml").write_text("""
        format = 1
        rounds = 1e5
        trials = "1k"
        fresh_markets = true
        policies = ["thompson-da"]
        markets = [
            {generate = "Random", agents = 3, gap = [0.1, 0.2]},
            {generate = "random", gap = 0.1, agents = [3, 4]},
            {generate = "random", correlation = 10, seats = 2, sigma = 0.1, arm_policy = "ucb"},
        ]
    """)
    cells = read_study(tmp_path / "s.toml")
    assert [cell.market_name for cell in cells] == [
        "random-3x4-0,gap=0.1",
        "random-3x4-0,gap=0.2",
        "random-4x5-0,gap=0.1",
        "random-5x6-0,correlation=10,seats=2,sigma=0.1,arm_policy=ucb",
    ]
    last = cells[-1]
    assert (last.settings.rounds, last.settings.trials) == (100_000, 1_000)
    assert (last.settings.fresh_markets, last.settings.arm_policy) == (True, "ucb")
    assert (last.market.capacities.max(), last.market.rewards.family) == (2, "gaussian")


NAME = "Мария"


def test_a_market_files_encoding_is_a_key_and_the_advice_names_it(tmp_path):
    (tmp_path / "m.csv").write_bytes(
        f"agent,arm,mean,arm_rank\n{NAME},Печь,0.5,1\n".encode("cp1251")
    )
    text = "format = 1\npolicies = ['ucb-d4']\n[[markets]]\nfile = 'm.csv'\n"
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match="give the key `encoding`"):
        read_study(tmp_path / "s.toml")
    (tmp_path / "s.toml").write_text(text + "encoding = 'cp1251'")
    assert read_study(tmp_path / "s.toml")[0].market.agents == (NAME,)


def test_a_code_page_and_a_sweep_at_the_top_get_advice_that_can_be_taken(read):
    with pytest.raises(InputError, match=r"save it as UTF-8$"):
        read("# Привет", encoding="cp1251")
    with pytest.raises(InputError, match="to sweep arm_policy, give its list in a"):
        read('arm_policy = ["known", "ucb"]')


def test_the_sheets_of_a_workbook_can_be_swept(read, tmp_path):
    book = openpyxl.Workbook()
    for title, mean in ("x", 0.2), ("y", 0.7):
        sheet = book.create_sheet(title)
        sheet.append(["agent", "arm", "mean", "arm_rank"])
        sheet.append(["ann", "Dock", mean, 1])
    book.save(tmp_path / "m.xlsx")
    study = read('policies = ["ucb-d4"]\n[[markets]]\nfile = "m.xlsx"\nsheet = ["x", "y"]')
    assert [cell.market_name for cell in study] == ["m.xlsx,sheet=x", "m.xlsx,sheet=y"]
    assert [cell.market.means[0, 0] for cell in study] == [0.2, 0.7]


def test_an_empty_file_is_called_empty(tmp_path):
    (tmp_path / "empty.toml").touch()
    with pytest.raises(InputError, match="the file is empty"):
        read_study(tmp_path / "empty.toml")
