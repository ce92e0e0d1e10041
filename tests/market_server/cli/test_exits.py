import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("encoding", "arguments", "words"),
    [
        ("ascii", "--help", ["Markets x policies"]),
        ("latin-1", "describe --help", ["gamma in"]),
        ("ascii", "run --rounds 30 --trials 2 --in-process", ["25-75%", "collision", "+/-"]),
    ],
)
def test_a_narrow_terminal_without_unicode_gets_everything(encoding, arguments, words):
    command = [sys.executable, "-P", "-m", "bandit_market", *arguments.split()]
    terminal = os.environ | {"PYTHONIOENCODING": encoding, "COLUMNS": "40"}
    printed = subprocess.check_output(command, env=terminal).decode(encoding)
    assert all(word in " ".join(printed.split()) for word in words)
