"""An agent with one fault, named on its command line: `faulty_agent.py POLICY FAULT`.

It uses nothing of ours, and with the fault `none` it keeps every rule.
"""

import math
import os
import random
import struct
import sys
import time
from itertools import count

import msgpack
import zmq

POLICY, FAULT = sys.argv[1:]
SHARED_DICE = random.Random(0)


def greedy(agents, arms, dice, wins):
    dice = SHARED_DICE if FAULT == "shares dice across batches" else dice
    for round in count(1):
        if FAULT == "turns unseeded at round 50" and round == 50:
            dice = random.SystemRandom()
        arm = dice.randrange(arms) if dice.random() < 0.5 else wins.index(max(wins))
        _, reward = yield arm
        wins[arm] += reward


def estimate_index(agents):
    index = None
    for round in range(1, agents):
        blocked, _ = yield 1 if index and FAULT != "never steps aside" else 0
        index = index or (None if blocked else round)
    return index or agents


def d4(agents, arms, dice, wins):
    index, active = (yield from estimate_index(agents)), list(range(arms))
    for phase in count(1):
        blocks, matches = [0] * arms, [0] * arms
        limit = math.ceil(2**phase / (2 * arms)) + (FAULT == "tolerates one block too many")
        for _ in range(2**phase):
            pool = range(arms) if FAULT == "forgets dominated arms" else active
            arm = dice.choice([arm for arm in pool if blocks[arm] < limit] or pool)
            blocked, _ = yield arm
            (blocks if blocked else matches)[arm] += 1
        favourite = arm if FAULT == "takes the last arm" else max(active, key=matches.__getitem__)
        active = list(range(arms))
        first = 1 if FAULT == "has the paper's off-by-one" else 0
        for step in range(first, agents * arms):
            probing = step // arms + 1 == index
            blocked, _ = yield step % arms if probing else favourite
            if probing and blocked:
                active.remove(step % arms)


def etc(agents, arms, dice, wins):
    index = yield from estimate_index(agents)
    for phase in count(1):
        for step in range(arms):
            yield (step + index * (FAULT != "explores without its index")) % arms
        ranking = dice.sample(range(arms), arms)
        for _ in range(2**phase - arms):
            blocked, _ = yield ranking[0]
            if (blocked and FAULT != "stays when blocked") or FAULT == "moves on when matched":
                ranking.append(ranking.pop(0))


class Agent:
    def __init__(self):
        self.context = zmq.Context()
        self.session = os.urandom(16)
        self.memory = {}
        self.round = self.batches = self.sessions = self.horizon = 0
        self.greet()

    def greet(self):
        self.socket = self.context.socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.connect(os.environ["MARKET_ENDPOINT"])
        if FAULT != "keeps its session after rejoin":
            self.session = os.urandom(8 if FAULT == "has a short session" else 16)
        self.seq = 0
        self.sessions += 1
        self.first_start = None
        if FAULT == "proposes before hello":
            return self.send(type="propose", seq=1, round=1, arms=b"", hold=1)
        level = {"asks for everything": "all", "wants to see winners": "public"}.get(FAULT, "own")
        claim = {} if FAULT == "drops its claim" else {"claim": os.environ["MARKET_CLAIM"]}
        version = {"is newer": 99, "needs the moon": 2, "records nonsense": 2}.get(FAULT, 1)
        needs = {"needs": "one-seat,moon"} if FAULT == "needs the moon" else {}
        self.send(type="hello", version=version, feedback=level, **claim, **needs)

    def send(self, **fields):
        data = msgpack.packb({"session": self.session, **fields})
        for _ in range(2 if FAULT == "sends everything twice" else 1):
            self.socket.send_multipart([b""] * (FAULT == "sends a delimiter") + [data])

    def start(self, start):
        self.batches += 1
        # It counts on what holds in a run: one seat and one market, and no batch above the first.
        first = self.first_start = self.first_start or start
        assert all(start.get(key) == first.get(key) for key in ("agents", "identity", "arm_ranks"))
        assert len(start["seeds"]) <= len(first["seeds"]) and "closed" not in start
        self.horizon, self.round, self.arms = self.round, 1, start["arms"]
        seeds = [seed for (seed,) in struct.iter_unpack("<Q", start["seeds"])]
        if FAULT == "seeds by lane number":
            seeds = range(len(seeds))
        if FAULT == "seeds by process id":
            seeds = [seed + os.getpid() for seed in seeds]
        if FAULT == "changes after rejoin":
            seeds = [seed + self.sessions for seed in seeds]
        if FAULT != "remembers the last batch":
            self.memory = {}
        self.lanes = []
        for seed in seeds:
            wins = self.memory.setdefault(0 if FAULT == "pools lanes" else seed, [0] * self.arms)
            play = {"greedy": greedy, "ucb-d4": d4, "phased-etc": etc}[POLICY]
            self.lanes.append(play(start["agents"], self.arms, random.Random(seed), wins))
        self.propose([next(lane) for lane in self.lanes])

    def outcome(self, outcome):
        assert "matching" not in outcome
        self.round += outcome["rounds"]
        rewards = [reward for (reward,) in struct.iter_unpack("<d", outcome["rewards"])]
        told = zip(self.lanes, outcome["blocked"], rewards, strict=True)
        self.propose([lane.send((blocked, reward)) for lane, blocked, reward in told])

    def propose(self, arms):
        self.seq += 1
        if FAULT == "uses the horizon that it saw" and self.round == self.horizon:
            arms = [-1] * len(arms)
        fields = {"seq": self.seq, "round": self.round, "hold": 1}
        fields["arms"] = struct.pack(f"<{len(arms)}h", *arms)
        if self.round == 7:
            fields |= self.slip(fields)
        self.send(type="propose", **fields)

    def slip(self, fields):
        if FAULT == "hangs":
            time.sleep(600)
        if FAULT == "crashes":
            sys.exit("out of cheese")
        return {
            "sends a float": {"hold": 1.0},
            "changes its session": {"session": bytes(16)},
            "skips a seq": {"seq": self.seq + 1},
            "reuses a seq": {"seq": self.seq - 1},
            "skips a round": {"round": self.round + 1},
            "leaves out a lane": {"arms": fields["arms"][2:]},
            "counts arms from 1": {"arms": fields["arms"][2:] + struct.pack("<h", self.arms)},
            "holds for no time": {"hold": 0},
            "records nonsense": {"records": msgpack.packb([["x", [], bytes(9)]])},
        }.get(FAULT, {})

    def end(self, end):
        self.send(type="bye")
        if FAULT == "lingers":
            time.sleep(600)
        sys.exit(3 if FAULT == "exits with 3" else 0)

    def rejoin(self, _):
        self.socket.close()
        self.greet()

    def wait(self, _):
        if FAULT == "takes wait for an answer" and self.seq:
            self.propose([0] * len(self.lanes))


agent = Agent()
while True:
    reply = msgpack.unpackb(agent.socket.recv())
    if reply["seq"] == agent.seq or FAULT == "heeds old replies":
        getattr(agent, reply["type"])(reply)
