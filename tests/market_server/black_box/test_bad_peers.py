"""What breaks a rule is refused by name, and harms nobody else."""

import json
import random
import struct

import msgpack
import pytest

MAX_FRAME = 32 * 2**20
ARMS = [0, 1]

# Each makes, for a seated peer, the frames of a message that breaks the rule.
MISTAKES = {
    "encoding": {
        "garbage": lambda peer: [b"\xc1" + random.Random(0).randbytes(99)],
        "nothing": lambda peer: [b""],
        "a number": lambda peer: [7],
        "half a map": lambda peer: [msgpack.packb(peer.proposal(ARMS))[:-3]],
        "two maps": lambda peer: [msgpack.packb(peer.proposal(ARMS)) * 2],
        "a delimiter": lambda peer: [b"", peer.proposal(ARMS)],
        "many frames": lambda peer: [peer.proposal(ARMS)] * 500,
        "an unknown type": lambda peer: [peer.proposal(ARMS, type="bribe")],
        "the server's type": lambda peer: [{"type": "wait", "seq": 1}],
        "an extra field": lambda peer: [peer.proposal(ARMS, seat=1)],
        "a missing field": lambda peer: [{"type": "propose", "session": peer.session}],
        "a field twice": lambda peer: [msgpack.Packer().pack_map_pairs(twice(peer.proposal(ARMS)))],
        "a number as key": lambda peer: [peer.proposal(ARMS) | {1: 1}],
        "true for 1": lambda peer: [peer.proposal(ARMS, hold=True)],
        "a float": lambda peer: [peer.proposal(ARMS, round=float(peer.round))],
        "text for bytes": lambda peer: [peer.proposal(ARMS, arms="abcd")],
        "a list for bytes": lambda peer: [peer.proposal(ARMS, arms=ARMS)],
        "nil": lambda peer: [peer.greeting(policy=None)],
        "an extension": lambda peer: [peer.proposal(ARMS, arms=msgpack.ExtType(1, b"abcd"))],
        "long text": lambda peer: [peer.greeting(policy="p" * 1001)],
        "nested lists": lambda peer: [b"\x91" * 100_000 + b"\x01"],
        "nested maps": lambda peer: [b"\x81\xa4type" * 1_000 + b"\x01"],
        "deeper maps": lambda peer: [b"\x81\xa4type" * 100_000 + b"\x01"],
        "a boast of length": lambda peer: [b"\xdf\xff\xff\xff\xff"],
    },
    "version": {"a later one": lambda peer: [peer.greeting(version=4, session=bytes(16), new=1)]},
    "handshake": {"a short session": lambda peer: [peer.greeting(session=b"short")]},
    "feedback": {
        "a higher level": lambda peer: [peer.greeting(session=bytes(16), feedback="public")],
        "no such level": lambda peer: [peer.greeting(session=bytes(16), feedback="all")],
    },
    "needs": {"a wish": lambda peer: [peer.greeting(session=bytes(16), version=2, needs="luck")]},
    "records": {
        "no array": lambda peer: [peer.proposal(ARMS, records=b"\xc1")],
        "no name": lambda peer: [recording(peer, ["", [], bytes(16)])],
        "half a row": lambda peer: [recording(peer, ["x", [2], bytes(16)])],
        "no such lane": lambda peer: [recording(peer, ["x", [], struct.pack("<2d", 2, 0)])],
        "a vast value": lambda peer: [recording(peer, ["x", [2**40, 2**40], b""])],
        "one name twice": lambda peer: [recording(peer, *[["x", [], bytes(16)]] * 2)],
    },
    "sequence": {"a gap": lambda peer: [peer.proposal(ARMS, seq=peer.seq + 2)]},
    "round": {
        "early": lambda peer: [peer.proposal(ARMS, round=peer.round + 1)],
        "late": lambda peer: [peer.proposal(ARMS, round=peer.round - 1)],
        "vast": lambda peer: [peer.proposal(ARMS, round=2**64 - 1)],
    },
    "lanes": {
        "too few": lambda peer: [peer.proposal([0])],
        "too many": lambda peer: [peer.proposal([0, 0, 0])],
        "half of one": lambda peer: [peer.proposal(ARMS, arms=b"\0\0\0")],
    },
    "arms": {
        "past the last": lambda peer: [peer.proposal([0, 3])],
        "below a pass": lambda peer: [peer.proposal([-2, 0])],
    },
    "hold": {
        "none": lambda peer: [peer.proposal(ARMS, hold=0)],
        "negative": lambda peer: [peer.proposal(ARMS, hold=-1)],
        "too long": lambda peer: [peer.proposal(ARMS, hold=2**31)],
    },
}
CASES = [(rule, name) for rule, mistakes in MISTAKES.items() for name in mistakes]


def recording(peer, *entries):
    return peer.proposal(ARMS, records=msgpack.packb(entries))


def twice(message):
    return [*message.items(), ("hold", 1)]


@pytest.mark.rule("refusal", "encoding", "version", "handshake", "round", "lanes")
@pytest.mark.parametrize(("rule", "name"), CASES)
def test_a_mistake_is_refused_with_its_rule(idle, rule, name):
    _, peer = idle
    assert peer.refusal(*MISTAKES[rule][name](peer)) == rule


@pytest.mark.rule("rejoin")
def test_a_proposal_from_an_unknown_session_gets_rejoin(idle):
    stranger = idle[0].connect()
    stranger.send(stranger.proposal(ARMS, seq=41))
    assert stranger.receive() == {"type": "rejoin", "seq": 41}


def make_mistakes(server, peer):
    for rule, name in CASES:
        assert peer.refusal(*MISTAKES[rule][name](peer)) == rule


def repeat_with_other_arms(server, peer):
    for seq in (peer.seq, peer.seq - 1, 0, -1):
        peer.send(peer.proposal([2, 2], seq=seq))


def say_bye_early(server, peer):
    peer.send({"type": "bye", "session": peer.session})


def send_an_oversized_frame(server, peer):
    peer.send(peer.proposal(ARMS, arms=bytes(MAX_FRAME + 1)))


def flood_and_never_read(server, peer):
    """Its queues are short, so most of the flood has to be taken in before this returns."""
    deaf = server.connect(rcvhwm=1, sndhwm=1)
    for _ in range(1_000):
        for message in (b"\xc1" * 500, deaf.greeting(), deaf.proposal(ARMS), peer.request):
            deaf.send(message)


ABUSES = {
    2: make_mistakes,
    3: repeat_with_other_arms,
    4: say_bye_early,
    5: send_an_oversized_frame,
    6: flood_and_never_read,
}


def play(server, abuses):
    """The digest of a fixed run, and all that its innocent agent was told."""
    a, b = server.seat(), server.seat()
    dice, heard = random.Random(0), []
    for round in range(1, 21):
        b.propose(dice.choices(range(3), k=2))
        if round in abuses:
            abuses[round](server, a)
        a.propose(dice.choices(range(3), k=2))
        a.answer()
        heard.append(b.answer())
    for peer in (a, b):
        peer.send({"type": "bye", "session": peer.session})
    status, output, errors = server.finish()
    assert status == 0, errors
    return json.loads(output)["digest"], heard


@pytest.mark.rule("refusal", "repeat")
def test_no_abuse_stops_the_server_or_changes_the_run(serve):
    assert play(serve(), ABUSES) == play(serve(), {})
