import pytest

# It notes each agent that reaches round 5, and goes on only once `open` exists.
GATED = """
import os, pathlib, time

def gated(world, arm=0):
    gate = pathlib.Path({folder!r})
    for _ in range(4):
        yield arm
    (gate / str(os.getpid())).touch()
    while not (gate / "open").exists():
        time.sleep(0.05)
    while True:
        yield arm
"""


class Gate:
    def __init__(self, folder):
        self._folder = folder / "gate"
        self._folder.mkdir()
        self.policy_file = folder / "gated.py"
        self.policy_file.write_text(GATED.format(folder=str(self._folder)))

    def waiting(self):
        return [int(path.name) for path in self._folder.glob("[0-9]*")]

    def open(self):
        (self._folder / "open").touch()


@pytest.fixture
def gate(tmp_path):
    """Holds the runs of `gated.py:gated` midway, for as long as a test likes."""
    return Gate(tmp_path)


@pytest.fixture
def study_file(tmp_path):
    def write(*policies, rounds=30, markets='{generate = "general", agents = 2}'):
        path = tmp_path / "study.toml"
        sizes = f"format = 1\nrounds = {rounds}\ntrials = 2\n"
        path.write_text(f"{sizes}markets = [{markets}]\npolicies = {list(policies)}\n")
        return path

    return write
