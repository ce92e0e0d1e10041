from dataclasses import replace

import pytest
from IPython.lib.pretty import pretty

from bandit_market import InputError, compare, describe, generate
from bandit_market.compliance.report import CheckReport, Violation
from tests.harness import market_of


def test_a_market_shows_its_means_ranks_seats_and_refusals():
    market = market_of([[0.9, 0.2], [0.7, 0.4]], [[1, 0], [0, 1]])
    market = replace(market, arms=("<x>", "y"), capacities=[2, 1], refused=[[0, 0], [0, 1]])
    lines = [" ".join(line.split()) for line in repr(market).splitlines()]
    assert {"agent 2 seats 1 seat", "a 0.900 (2) 0.200 (1)", "b 0.700 (1) refused"} <= set(lines)
    assert "&lt;x&gt;" in market._repr_html_() and "&lt;x&gt;" in describe(market)._repr_html_()


def test_a_large_market_and_its_description_stay_short():
    market = generate("random", 900, 30, gap=0.02)
    for shown in market, describe(market):
        assert len(repr(shown).splitlines()) < 40 and len(shown._repr_html_()) < 15_000
        assert "900 agents, 30 arms" in repr(shown)


def test_a_report_shows_what_failed():
    report = CheckReport("mine", 10, {"arms": "untested", "hold": "pass"})
    report.settle(violation=Violation("arms", "it sent <7>", "a", 3))
    assert ["arms", "FAIL"] in [line.split()[:2] for line in repr(report).splitlines()]
    assert "agent a, round 3: it sent &lt;7&gt;" in report._repr_html_()


def test_ipython_does_not_show_a_comparison_as_a_dictionary():
    results = compare(None, ["ucb-d4", "ucb-d3"], rounds=3, trials=1, in_process=True, jobs=1)
    assert pretty(results) == repr(results) and "difference" in repr(results)


def test_an_error_names_a_market_in_place_of_quoting_its_table():
    with pytest.raises(InputError, match=r"not a Market$"):
        describe(generate("spc"), rounds=generate("spc"))
