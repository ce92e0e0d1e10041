import json
import subprocess
import sys
import sysconfig
from pathlib import Path

from bandit_market import run

ROOT = Path(__file__).parent.parent


def test_the_wheel_runs_from_any_folder_in_a_fresh_environment(tmp_path):
    def call(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env/bin/python"
    call(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", wheel
    )
    # The dependencies are borrowed, to need no network. Our editable install does not come along.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    assert call(python, "-c", "import protocol; print(protocol.__file__)").startswith(str(packages))
    printed = call("env/bin/bandit-market", "run", "--rounds", "20", "--json")
    assert json.loads(printed)["digest"] == run(rounds=20, in_process=True).digest
    assert "--bind" in call("env/bin/market-server", "--help")
    assert "--connect" in call("env/bin/market-agent", "--help")
