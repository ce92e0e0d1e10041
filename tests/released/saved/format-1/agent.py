"""An agent that speaks version 1 of the wire, and accepts nothing else: `agent.py LEVEL`."""

import os
import struct
import sys

import msgpack
import zmq

LEVEL = sys.argv[1]
PUBLIC, CENTRAL = LEVEL == "public", LEVEL == "central"
FIELDS = {
    "start": ["agents", "arms", "seeds", *["identity", "arm_ranks"] * PUBLIC],
    "outcome": ["rounds", "blocked", "rewards", *["winners"] * PUBLIC, *["assigned"] * CENTRAL],
    "wait": [],
    "end": ["finished"],
}
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(os.environ["MARKET_ENDPOINT"])
session, seq = os.urandom(16), 0


def send(**fields):
    socket.send(msgpack.packb({"session": session, **fields}))


send(type="hello", version=1, feedback=LEVEL, claim=os.environ["MARKET_CLAIM"], policy="old")
while True:
    reply = msgpack.unpackb(socket.recv())
    assert reply.keys() == {"type", "seq", *FIELDS[reply["type"]]}, reply
    if reply["type"] == "wait" or reply["seq"] != seq:
        continue
    if reply["type"] == "end":
        send(type="bye")
        break
    if reply["type"] == "start":
        round, arms = 1, reply["arms"]
        assert not PUBLIC or len(reply["arm_ranks"]) == 2 * arms * reply["agents"]
        chosen = [seed % arms for (seed,) in struct.iter_unpack("<Q", reply["seeds"])]
    else:
        round += reply["rounds"]
        rewards = struct.iter_unpack("<d", reply["rewards"])
        chosen = [(arm + (r == 0)) % arms for arm, (r,) in zip(chosen, rewards, strict=True)]
    seq += 1
    numbers = [(arm + step) % arms for arm in chosen for step in range(arms if CENTRAL else 1)]
    packed = struct.pack(f"<{len(numbers)}h", *numbers)
    send(type="propose", seq=seq, round=round, arms=packed, hold=1)
