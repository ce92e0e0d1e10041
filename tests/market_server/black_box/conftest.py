"""A `market-server` process, and peers that know only docs/protocol.md."""

import json
import os
import struct
import subprocess
import sysconfig
import tempfile
from contextlib import ExitStack
from pathlib import Path

import msgpack
import pytest
import zmq

PATIENCE = 120  # seconds; only a failure takes this long
MARKET = {
    "arm_preferences": {"x": ["a", "b"], "y": ["b", "a"], "z": ["b", "a"]},
    "means": {"a": {"x": 1.0, "y": 0.5, "z": 0.0}, "b": {"x": 0.5, "y": 1.0, "z": 0.0}},
}


class Peer:
    """One connection, which keeps count of a session's requests and rounds."""

    def __init__(self, socket):
        self.socket = socket
        self.session = os.urandom(16)
        self.seq, self.round, self.answered = 0, 1, -1

    def greeting(self, **changes):
        return {"type": "hello", "version": 1, "session": self.session, "feedback": "own"} | changes

    def proposal(self, chosen, **changes):
        fields = {"type": "propose", "session": self.session, "seq": self.seq + 1, "hold": 1}
        packed = struct.pack(f"<{len(chosen)}h", *chosen)
        return fields | {"round": self.round, "arms": packed} | changes

    def hello(self, **changes):
        self.request = self.greeting(**changes)
        self.send(self.request)
        return self.answer()

    def propose(self, chosen, hold=1):
        self.request = self.proposal(chosen, hold=hold)
        self.seq += 1
        self.send(self.request)

    def send(self, *frames):
        self.socket.send_multipart([f if type(f) is bytes else msgpack.packb(f) for f in frames])

    def receive(self):
        assert self.socket.poll(1000 * PATIENCE), "the server is silent"
        [frame] = self.socket.recv_multipart()
        return msgpack.unpackb(frame)

    def answer(self):
        """The answer to the open request, which is sent again after each silent second."""
        for _ in range(PATIENCE):
            while self.socket.poll(1000):
                if self._is_news(reply := self.receive()):
                    self.answered = reply.get("seq", self.answered)
                    self.round = 1 if "seeds" in reply else self.round + reply.get("rounds", 0)
                    return reply
            self.send(self.request)
        raise AssertionError("the server never answered")

    def refusal(self, *frames):
        """Send what must be refused, and return the rule that the server names."""
        self.send(*frames)
        while not self._is_news(reply := self.receive()):
            pass
        assert reply.keys() == {"type", "rule", "detail"} and reply["type"] == "error", reply
        return reply["rule"]

    def _is_news(self, reply):
        return reply["type"] != "wait" and reply.get("seq", self.answered + 1) > self.answered


class Server:
    def __init__(self, stack, market=MARKET, **options):
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._context = stack.enter_context(zmq.Context())
        self._endpoint = f"ipc://{self.folder}/socket"
        (self.folder / "market.json").write_text(json.dumps(market))
        options = {"rounds": 20, "trials": 2, "seed": 1, "timeout": 3600} | options
        command = [Path(sysconfig.get_path("scripts"), "market-server"), "--bind", self._endpoint]
        command += ["--json", *(["--market", "market.json"] if market else ["--fresh-markets"])]
        command += [f"--{name}={value}" for name, value in options.items()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = stack.enter_context(subprocess.Popen(command, cwd=self.folder, **pipes))
        stack.callback(self.process.kill)

    def connect(self, **options):
        socket = self._stack.enter_context(self._context.socket(zmq.DEALER))
        for name, value in {"linger": 0, "sndtimeo": 1000 * PATIENCE, **options}.items():
            setattr(socket, name, value)
        socket.connect(self._endpoint)
        return Peer(socket)

    def seat(self, feedback="own", **fields):
        """The next agent, a and then b, with its `start`."""
        peer = self.connect()
        peer.start = peer.hello(feedback=feedback, **fields)
        assert peer.start["type"] == "start", peer.start
        return peer

    def finish(self):
        """Wait for its exit, and return its status, output and errors."""
        output, errors = self.process.communicate(timeout=PATIENCE)
        return self.process.returncode, output, errors


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda **options: Server(stack, **options)


@pytest.fixture(scope="module")
def idle():
    """A server with one agent seated, for requests that must leave it as it was."""
    with ExitStack() as stack:
        server = Server(stack)
        yield server, server.seat()
