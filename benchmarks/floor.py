"""The floor: N processes and a server that trade one message each way per step, with no logic."""

import subprocess
import sys
import tempfile
import time

import zmq


def seconds(agents: int, steps: int, up: int, down: int) -> float:
    """For messages of `up` bytes to the server and `down` from it. Start-up is not counted."""
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as socket,
    ):
        socket.rcvtimeo = 60_000
        socket.bind(endpoint := f"ipc://{folder}/socket")
        command = [sys.executable, __file__, endpoint, str(steps), str(up)]
        children = [subprocess.Popen(command) for _ in range(agents)]
        try:
            peers = [socket.recv_multipart()[0] for _ in children]
            reply, more = bytes(down), int(zmq.SNDMORE)
            started = time.perf_counter()
            for _ in range(steps):
                for peer in peers:
                    socket.send(peer, more)
                    socket.send(reply)
                for _ in peers:
                    socket.recv()
                    socket.recv()
            return time.perf_counter() - started
        finally:
            for child in children:
                child.kill()
                child.wait()


def agent(endpoint: str, steps: int, size: int) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        request = bytes(size)
        socket.send(request)
        for _ in range(steps):
            socket.recv()
            socket.send(request)


if __name__ == "__main__":
    agent(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
