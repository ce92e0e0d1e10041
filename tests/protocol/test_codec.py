from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.arrays import are_rankings
from protocol.codec import decode_reply, decode_request, encode
from protocol.errors import ProtocolError
from protocol.messages import Bye, End, Error, Hello, Outcome, Propose, Rejoin, Start, Wait

REQUESTS = [Hello(1, b"s" * 16, "own", "c", "p"), Propose(b"s", 1, 1, b"\0\0", 1), Bye(b"s")]
REPLIES = [
    Start(0, 2, 3, bytes(8)),
    Outcome(1, 1, b"\0", bytes(8), winners=b"\0\0"),
    Wait(1),
    Rejoin(1),
    End(1, True),
    Error("arms", "why"),
]
PROPOSE = msgpack.unpackb(encode(REQUESTS[1]))

anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.binary()
    | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.binary() | st.none(), inner),
    max_leaves=5,
)


def test_every_message_survives_the_wire():
    assert [decode_request(encode(message)) for message in REQUESTS] == REQUESTS
    assert [decode_reply(encode(message)) for message in REPLIES] == REPLIES


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "msgpack"),
        (msgpack.packb(7), "not a msgpack map"),
        (msgpack.packb(PROPOSE) + b"\0", "msgpack"),
        (msgpack.packb(PROPOSE | {"hold": True}), "`hold` must be of type int"),
        (msgpack.packb(PROPOSE | {"hold": 1.0}), "`hold` must be of type int"),
        (
            msgpack.packb(PROPOSE | {"arms": [0]}),
            "must be of type bin, and came as msgpack array: pack",
        ),
        (msgpack.packb(PROPOSE | {"extra": 1}), "no field 'extra'"),
        (msgpack.packb({"type": "bye"}), "lacks session"),
        (encode(Wait(1)), "one of hello, propose, bye"),
        (b"\x83\xa4type\xa3bye" + b"\xa7session\xc4\0" * 2, "repeated"),
        (b"\xde\0\3\xa4type\xa3bye" + b"\xa7session\xc4\0" * 2, "repeated"),
        (b"\x81\xa1k" * 5000 + b"\0", "msgpack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_is_refused_with_its_cause(data, cause):
    with pytest.raises(ProtocolError, match=cause) as refusal:
        decode_request(data)
    assert refusal.value.rule == "encoding"


def test_a_map_in_a_longer_form_than_it_needs_is_read():
    assert decode_request(b"\xde\0\6" + encode(REQUESTS[1])[1:]) == REQUESTS[1]


def test_another_version_is_named_whatever_its_fields():
    with pytest.raises(ProtocolError, match="versions 1 to 3, not 4"):
        decode_request(msgpack.packb({"type": "hello", "version": 4, "novelty": 1}))


@st.composite
def near_misses(draw):
    content = msgpack.unpackb(encode(draw(st.sampled_from(REQUESTS + REPLIES))))
    content[draw(st.sampled_from([*content, "other", b"raw"]))] = draw(anything)
    return msgpack.packb(content)


@settings(max_examples=400)
@given(st.binary() | anything.map(msgpack.packb) | near_misses())
def test_arbitrary_input_decodes_faithfully_or_raises_a_protocol_error(data):
    for decode in (decode_request, decode_reply):
        with suppress(ProtocolError):
            assert msgpack.unpackb(encode(decode(data))) == msgpack.unpackb(data)


@pytest.mark.parametrize("rows", [3, 400])
@pytest.mark.parametrize("wrong", [0, 1, 2, 4, -1, -3, 2**15 - 1, -(2**15)])
def test_one_wrong_number_spoils_few_rankings_or_many(rows, wrong):
    rankings = np.tile(np.array([2, 0, 3, 1], "<i2"), (rows, 1))
    assert are_rankings(rankings)
    rankings[-1, 2] = wrong
    assert not are_rankings(rankings)
