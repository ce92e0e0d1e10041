"""Machines with little memory, few open files, no process groups, or a user who presses Ctrl-Z."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bandit_market import InputError, generate, run
from bandit_market.launch import memory
from tests.harness import children_of, until

MB = 2**20
LINUX = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")


def python(folder, code, **options):
    (folder / "script.py").write_text(code)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "script.py"], cwd=folder, **pipes, **options)


def test_a_run_that_cannot_fit_is_refused_before_it_touches_its_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "memory_available", lambda: 500 * MB)
    market = generate("random", 40)
    with pytest.raises(InputError, match=r"40 agents .* 500 MB .*--in-process, or separate mach"):
        run(market, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="fewer --lanes"):
        run(market, rounds=2, trials=10_000, in_process=True)
    assert run(market, rounds=2, trials=2, in_process=True).finished


@pytest.mark.parametrize(
    ("line", "folder", "names", "cache"),
    [
        ("0::/job/step", "job", ("max", "current"), "inactive_file"),
        ("4:memory:/unseen", "memory", ("limit_in_bytes", "usage_in_bytes"), "total_active_file"),
    ],
)
def test_the_tightest_limit_decides_what_is_free(tmp_path, line, folder, names, cache):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")

    write("proc/meminfo", "MemTotal: 9000000 kB\nMemAvailable:  1024000 kB\nSwapFree: 0 kB")
    assert memory.memory_available(tmp_path) == 1000 * MB
    write("proc/self/cgroup", line)
    write("sys/fs/cgroup/job/step/memory.max", "max")
    for name, value in zip((*names, "stat"), (300 * MB, 250 * MB, f"{cache} {MB}"), strict=True):
        write(f"sys/fs/cgroup/{folder}/memory.{name}", value)
    assert memory.memory_available(tmp_path) == 51 * MB


def test_a_kernel_that_does_not_say_what_is_free_has_not_0_mb(tmp_path):
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemTotal: 9000000 kB\n")
    assert memory.memory_available(tmp_path) > 100 * MB


def test_a_cpu_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name, text in (("proc/self/cgroup", "0::/job"), ("sys/fs/cgroup/cpu.max", "250000 100000")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory.usable_cores(tmp_path) == 3


def test_what_agents_print_fills_no_file(tmp_path):
    code = """
import resource, bandit_market as bm
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
def noisy(world):
    while True:
        print("x" * 5000)
        yield 0
print(bm.run(bm.generate("random", 1), noisy, rounds=100, trials=2, replay=False).finished)
"""
    assert python(tmp_path, code).communicate()[0].endswith("True\n")


def test_the_limit_on_open_files_is_raised_or_named(tmp_path):
    code = """
import resource, bandit_market as bm
from contextlib import ExitStack
from bandit_market.launch.children import Children
bm.run
resource.setrlimit(resource.RLIMIT_NOFILE, (20, 256))
with ExitStack() as stack:
    for children in [stack.enter_context(Children(30)) for _ in range(4)]:
        started = [children.start(["true"]) for _ in range(30)]
print("started")
bm.run(bm.generate("random", 260), out="out")
"""
    output = python(tmp_path, code).communicate()[0]
    assert "started" in output
    assert "260 agents takes 584 open files" in output and "ulimit -n 584" in output
    assert not (tmp_path / "out").exists()


def test_a_study_plays_as_many_runs_at_once_as_it_has_open_files_for(tmp_path):
    code = """
import resource, bandit_market as bm
resource.setrlimit(resource.RLIMIT_NOFILE, (80, 80))
small = dict(policies=["ucb-d4", "ucb-d3"], rounds=2, trials=1, jobs=2)
print(*bm.compare(bm.generate("random", 1), **small))
bm.compare(bm.generate("random", 20), **small)
"""
    output = python(tmp_path, code).communicate()[0]
    assert "ucb-d4 ucb-d3" in output and "ulimit -n 104" in output


def test_without_what_only_unix_has_one_process_still_plays(tmp_path):
    code = """
import os, signal, sys
sys.modules.update(fcntl=None, resource=None)
del os.pread, os.killpg, signal.SIGKILL, signal.SIGTSTP, signal.SIGCONT, os.sched_getaffinity
import bandit_market as bm
played = bm.run(bm.generate("spc"), rounds=9, in_process=True, out="out", figure=False)
print(played.digest == bm.resume("out", in_process=True, figure=False).digest)
bm.run(out="never")
"""
    output = python(tmp_path, code).communicate()[0]
    assert output.startswith("True") or output.endswith("True\n"), output
    assert "InputError: this system cannot start agents as processes: use WSL or Docker" in output
    assert not (tmp_path / "never").exists()


@pytest.mark.parametrize("package", ["bandit_market", "agent_client"])
def test_a_protocol_py_beside_the_script_is_named(tmp_path, package):
    (tmp_path / "protocol.py").touch()
    last = python(tmp_path, f"import {package}").communicate()[0].splitlines()[-1]
    assert last.startswith(f"ImportError: rename {tmp_path}/protocol.py")


@LINUX
@pytest.mark.parametrize("start", ["play()", "with pausing(): Pool().submit(play).result()"])
def test_ctrl_z_pauses_every_process_and_nothing_times_out_afterwards(tmp_path, start):
    code = f"""
import os, pathlib, time, bandit_market as bm
from concurrent.futures import ThreadPoolExecutor as Pool
from bandit_market.launch.children import pausing
def gated(world):
    yield 0
    pathlib.Path("waiting").touch()
    while not os.path.exists("open"): time.sleep(0.01)
    while True: yield 0
def play():
    print(bm.run(bm.generate("random", 1), gated, rounds=5, trials=1, timeout=3).finished)
{start}
"""

    def is_stopped(pid):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"

    with python(tmp_path, code, process_group=0) as script:
        try:
            until((tmp_path / "waiting").exists)
            script.send_signal(signal.SIGTSTP)
            players = [pid for pid, line in children_of(script.pid).items() if "python" in line]
            assert len(players) == 2
            until(lambda: all(map(is_stopped, [script.pid, *players])))
            (tmp_path / "open").touch()
            with pytest.raises(subprocess.TimeoutExpired):
                script.wait(3.5)
            os.kill(script.pid, signal.SIGCONT)
            assert script.communicate()[0] == "True\n"
        finally:
            script.kill()
