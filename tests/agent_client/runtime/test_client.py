"""The client is as strict with a faulty server as the server is with it."""

from dataclasses import replace

import numpy as np
import pytest

from agent_client import PASS, Hold, policy
from agent_client.runtime.client import Client
from agent_client.runtime.loader import Policy
from protocol.errors import ProtocolError, RunError
from protocol.messages import Bye, End, Error, Hello, Outcome, Rejoin, Start, Wait

START = Start(0, 2, 3, bytes(16))
OUTCOME = Outcome(1, 5, b"\0\0", bytes(16))


@policy(lanes=True)
def steady(world):
    while True:
        yield Hold([0, PASS], 5)


def client_after(*replies):
    client = Client(Policy("steady", steady, {}))
    for reply in replies:
        client.receive(reply)
    return client


@pytest.mark.parametrize(
    ("rule", "replies"),
    [
        ("sequence", [replace(OUTCOME, seq=0)]),
        ("sequence", [START, replace(OUTCOME, seq=2)]),
        ("start", [replace(START, arms=0)]),
        ("start", [replace(START, agents=10**9)]),
        ("lanes", [replace(START, seeds=bytes(9))]),
        ("privacy", [replace(START, identity=0)]),
        ("privacy", [START, replace(OUTCOME, winners=bytes(12))]),
        ("lanes", [START, replace(OUTCOME, rewards=bytes(8))]),
        ("wake", [START, replace(OUTCOME, rounds=4)]),
        ("wake", [START, replace(OUTCOME, rounds=6, blocked=b"\1\0")]),
        ("outcome", [START, replace(OUTCOME, blocked=b"\2\0")]),
        ("outcome", [START, replace(OUTCOME, blocked=b"\0\1")]),
        ("outcome", [START, replace(OUTCOME, rewards=np.array([np.nan, 0]).tobytes())]),
        ("seat", [Error("seat", "taken")]),
    ],
)
def test_a_faulty_reply_is_refused_with_its_rule(rule, replies):
    with pytest.raises(ProtocolError) as refusal:
        client_after(*replies)
    assert refusal.value.rule == rule


def test_a_repeated_reply_or_a_wait_changes_nothing():
    request = client_after(START, OUTCOME, START, OUTCOME, Wait(2)).request
    assert (request.seq, request.round) == (2, 6)


def test_rejoining_starts_a_new_session():
    client = client_after(START)
    earlier = client.request.session
    client.receive(Rejoin(1))
    assert isinstance(client.request, Hello)
    assert client.request.session != earlier


def test_the_end_is_answered_with_bye():
    client = client_after(START, End(1, True))
    assert client.finished
    assert isinstance(client.request, Bye)


def test_a_policy_that_fails_to_close_does_not_cost_the_next_batch(caplog):
    def untidy(world):
        try:
            while True:
                yield 0
        finally:
            raise OSError("disk full")

    client = Client(Policy("untidy", untidy, {}))
    for reply in START, replace(START, seq=1):
        client.receive(reply)
    assert (client.request.seq, client.request.round) == (2, 1)
    assert "while closing the policy" in caplog.text
    with pytest.raises(RunError, match="disk full"):
        client.close()
