from itertools import permutations

import pytest

from agent_client.runtime.client import Client
from agent_client.runtime.loader import load_policy
from bandit_market import run
from market_server.play.header import Header
from market_server.play.journal import Journal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.results.scoring import result_of
from market_server.serving.server import Server
from tests.harness import random_market

MARKET = random_market(3, 4)
MIXED = {"b": "phased-etc", "c": "thompson-da"}


def digest(**options):
    return run(MARKET, "ucb-d4", agent_policies=MIXED, rounds=30, trials=50, **options).digest


@pytest.mark.parametrize("options", [{}, {"tcp": True}, {"lanes": 7}, {"holds": False}], ids=str)
def test_real_processes_play_as_one_process_does(options):
    assert digest(**options) == digest(in_process=True)


def test_another_seed_gives_another_digest():
    assert digest(in_process=True, seed=1) != digest(in_process=True)


@pytest.mark.parametrize("order", list(permutations("abc")), ids="".join)
def test_the_order_of_joining_and_proposing_does_not_matter(order):
    clients = {name: Client(load_policy(MIXED.get(name, "ucb-d4")), claim=name) for name in order}
    with Journal.create(None, Header(MARKET, Settings(30, 50, 0, 50))) as journal:
        played = Run(journal)
        server = Server(played, lambda name, reply: clients[name].receive(reply), MARKET.agents)
        while not played.finished:
            for name, client in clients.items():
                server.receive(name, client.request)
            if played.playable:
                server.advance()
        assert result_of(played).digest == digest(in_process=True)
