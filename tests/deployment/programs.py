"""Programs that run in the background while a test reads their output."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS, TRIALS, SEED = 200, 2, 987_654_321
SIZE = ("--generate", "spc", "--agents", 2, "--rounds", ROUNDS, "--trials", TRIALS)
RUN = (*SIZE, "--seed", SEED)
OUT = ("--out", "results")
SERVER = (sys.executable, "-P", "-m", "market_server")
AGENT = (sys.executable, "-P", "-m", "agent_client")
GATED = "policies/faults.py:gated"
DEADLINE = 240  # seconds; only a test that is failing waits this long


def until(condition, explain=str):
    deadline = time.monotonic() + DEADLINE
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.1)
    return value


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


class Program(subprocess.Popen):
    def __init__(self, command, folder, **options):
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            super().__init__(list(map(str, command)), cwd=folder, **streams, **options)

    def __exit__(self, *_):
        self.kill()
        self.wait()

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def says(self, pattern, times=1):
        """Wait until the output has matched that often, and return the matches."""

        def matches():
            running = self.poll() is None
            found = re.findall(pattern, self.output)
            assert running or len(found) >= times, self.output
            return found if len(found) >= times else None

        return until(matches, lambda: self.output)

    def ends(self, status=0):
        """Wait for that exit status, and return the output."""
        until(lambda: self.poll() is not None, lambda: self.output)
        assert self.returncode == status, self.output
        assert "Traceback" not in self.output
        return self.output


def endpoint_of(server):
    return server.says(r"listening on (\S+),")[0]


def digest_of(server):
    return server.says(r"digest +(\w+)")[0]


def tickets_of(server):
    endpoint_of(server)
    return server.says(r"ticket for agent .+: (\S+)")


def all_end_well(*programs):
    for program in programs:
        program.ends()
