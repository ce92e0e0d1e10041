"""The real server and clients, joined by a network that loses, repeats and delays, and crashes.

To repeat one schedule: SCHEDULE=123 pytest tests/bandit_market/launch/test_simulation.py
"""

import os
import random
from collections import Counter
from functools import cache

from agent_client.runtime.client import Client
from agent_client.runtime.loader import load_policy
from bandit_market import run
from market_server.play.header import Header
from market_server.play.journal import Journal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.results.scoring import result_of
from market_server.serving.server import Server
from protocol.codec import decode_reply, decode_request, encode
from protocol.errors import ProtocolError
from protocol.messages import Bye, Hello
from tests.harness import random_market

MARKET = random_market(2, 3, seed=3)
ROUNDS, TRIALS, LANES = 9, 3, 2
POLICIES = ["thompson-da", "phased-etc:c1=8", "ucb-d4", "ca-ucb", "centralized-ucb"]
SCHEDULES = 250


@cache
def undisturbed(policy):
    return run(MARKET, policy, rounds=ROUNDS, trials=TRIALS, in_process=True).digest


class Simulation:
    def __init__(self, seed, folder, events):
        self.random, self.folder, self.events = random.Random(seed), folder, events
        self.policy = load_policy(self.random.choice(POLICIES))
        self.flying = []  # (towards the server?, seat, connection, bytes)
        self.clients, self.connections, self.sent = {}, {}, 0
        settings = Settings(ROUNDS, TRIALS, 0, LANES, self.policy.traits.feedback)
        (folder / "journal.bin").unlink(missing_ok=True)
        self.serve(Journal.create(folder, Header(MARKET, settings)))
        self.header_bytes = (folder / "journal.bin").stat().st_size
        for seat in MARKET.agents:
            self.start_agent(seat)

    def serve(self, journal):
        self.run = Run(journal)
        self.server = Server(self.run, self.reply, MARKET.agents)

    def reply(self, peer, message):
        self.flying.append((False, *peer, encode(message)))
        return True

    def request(self, seat):
        self.flying.append((True, seat, self.connections[seat], encode(self.clients[seat].request)))

    def reconnect(self, seat):
        self.connections[seat] = self.random.random()

    def start_agent(self, seat):
        self.clients[seat] = Client(self.policy, claim=seat, random_bytes=self.random.randbytes)
        self.reconnect(seat)
        self.request(seat)

    def crash_server(self):
        """Any part of the journal's end may not have reached the disk. Connections break."""
        self.run.journal.__exit__()
        path = self.folder / "journal.bin"
        size = path.stat().st_size
        os.truncate(path, max(self.header_bytes, size - self.random.choice([0, 1, 20, 90, size])))
        self.flying = [message for message in self.flying if not message[0]]
        self.serve(Journal.open(self.folder, write=True))

    def deliver(self, to_server, seat, connection, data):
        if to_server:
            self.server.receive((seat, connection), decode_request(data))
            self.events["replay"] += any(s and s.history for s in self.server.sessions)
        elif connection == self.connections[seat]:
            try:
                changed = self.clients[seat].receive(decode_reply(data))
            except ProtocolError as error:
                # The late hello of a dead process can unseat its successor, which then exits.
                if error.rule != "seat":
                    raise
                return self.start_agent(seat)
            if changed:
                if isinstance(self.clients[seat].request, Hello):
                    self.reconnect(seat)
                self.request(seat)

    def step(self, crashes):
        seat = self.random.choice(MARKET.agents)
        weights = {"deliver": 70, "lose": 6, "repeat": 6, "resend": 6, "reconnect": 2, "flush": 6}
        weights |= {"crash agent": 2, "crash server": 1} if crashes else {}
        (event,) = (
            self.random.choices([*weights], [*weights.values()]) if self.flying else ["resend"]
        )
        self.events[event] += 1
        pick = self.random.randrange(len(self.flying) or 1)  # any of them, so the others are late
        match event:
            case "deliver":
                self.deliver(*self.flying.pop(pick))
            case "lose":
                self.flying.pop(pick)
            case "repeat":
                self.flying.append(self.flying[pick])
            case "resend":
                self.request(seat)
            case "reconnect":
                self.reconnect(seat)
            case "flush":
                self.run.journal.flush()
            case "crash agent":
                self.start_agent(seat)
            case "crash server":
                self.crash_server()
        if self.run.playable and self.random.random() < 0.7:
            self.server.advance()
        if self.run.finished:
            self.server.end()

    def play(self):
        stormy = self.random.randrange(200)
        for step in range(20_000):
            self.step(crashes=step < stormy)
            dismissed = all(isinstance(each.request, Bye) for each in self.clients.values())
            if step >= stormy and self.run.finished and dismissed:
                with self.run.journal:
                    return result_of(self.run).digest
            for seat, client in self.clients.items():
                if isinstance(client.request, Bye) and not self.run.finished:
                    self.start_agent(seat)  # the server lost the end of its journal
        raise AssertionError("the run hangs")


def test_every_schedule_of_faults_ends_with_the_undisturbed_digest(tmp_path):
    chosen = os.environ.get("SCHEDULE")
    events = Counter()
    for seed in [int(chosen)] if chosen else range(SCHEDULES):
        try:
            simulation = Simulation(seed, tmp_path, events)
            assert simulation.play() == undisturbed(simulation.policy.label)
        except Exception as error:
            error.add_note(f"repeat it with SCHEDULE={seed}")
            raise
    faults = ("lose", "repeat", "reconnect", "crash agent", "crash server", "replay")
    assert chosen or min(events[fault] for fault in faults) > 50, events
