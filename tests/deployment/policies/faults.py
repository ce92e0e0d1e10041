"""Policies that let a test strike at a known point of a run."""

import os
import time
from pathlib import Path

from agent_client import policy
from agent_client.policies.ucb_d4 import ucb_d4

GATE = Path(__file__).with_name("open")


@policy(lanes=True)
def gated(world):
    """Plays as ucb-d4 does, but goes past round 100 only once the file `open` exists."""
    play, outcome = ucb_d4(world), None
    while True:
        if world.round > 100 and not GATE.exists():
            print("at the gate", flush=True)
            while not GATE.exists():
                time.sleep(0.05)
        world.record(arm=outcome.arm if outcome else 0)
        outcome = yield play.send(outcome)


def parting(world, horizon):
    try:
        while True:
            yield 0
    finally:
        time.sleep(0.2)
        print("saved after", horizon, flush=True)


def crashing(world):
    yield 0
    print("crashing", flush=True)
    os._exit(137)
