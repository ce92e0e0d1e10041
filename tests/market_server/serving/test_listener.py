from pathlib import Path
from tempfile import TemporaryDirectory

import zmq

from market_server.serving.listener import Listener
from protocol.codec import decode_reply, encode
from protocol.messages import VERSION, Hello, Wait
from tests.deployment.programs import DEADLINE


def test_a_busy_server_says_wait_and_attends_to_the_request_afterwards():
    hello = encode(Hello(VERSION, bytes(16), "own"))
    with (
        Listener("tcp://127.0.0.1:*", slots=1) as listener,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as agent,
    ):
        agent.rcvtimeo = 1000 * DEADLINE
        agent.connect(listener.endpoint)
        with listener.stalling():
            agent.send(hello)
            assert decode_reply(agent.recv()) == Wait(0)
        assert listener.receive()[1] == hello
        assert listener.receive(wait=False) is None


def test_a_tilde_in_an_ipc_path_is_the_home_folder(monkeypatch):
    with TemporaryDirectory() as home:  # pytest's own may be too long for a socket
        monkeypatch.setenv("HOME", home)
        with Listener("ipc://~/s", slots=1) as listener:
            assert listener.endpoint == f"ipc://{home}/s"
            assert Path(home, "s").is_socket()
