import errno
import fcntl
import os
import resource

import pytest

from bandit_market import InputError, compare, load_result, resume, run
from market_server.play import journal
from market_server.play.journal import Journal
from tests.harness import random_market, start_cli


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A finished run whose journal has many records."""
    monkeypatch.setattr(journal, "_BLOCK_BYTES", 100)
    options = {"rounds": 40, "trials": 3, "lanes": 2, "in_process": True, "figure": False}
    result = run(random_market(2, 3), out=tmp_path, **options)
    return tmp_path / "journal.bin", result.digest


def resumed_digest(path):
    return resume(path.parent, in_process=True, figure=False).digest


@pytest.mark.parametrize("lost", [1, 5, 30, 61, 200, 500])
def test_a_torn_journal_resumes_to_the_same_digest_and_is_whole_again(saved, lost):
    path, digest = saved
    path.write_bytes(path.read_bytes()[:-lost])
    assert resumed_digest(path) == digest
    assert resumed_digest(path) == digest


def test_zeros_that_a_power_cut_leaves_at_the_end_are_dropped(saved):
    path, digest = saved
    path.write_bytes(path.read_bytes() + bytes(4096))
    assert resumed_digest(path) == digest


@pytest.mark.parametrize("to_the_end", [True, False])
def test_play_goes_on_from_a_block_that_a_power_cut_zeroed(tmp_path, to_the_end):
    options = {"rounds": 100, "trials": 100, "in_process": True, "figure": False}
    digest = run(random_market(4, 5), "ca-ucb", out=tmp_path, **options).digest
    whole = (path := tmp_path / "journal.bin").read_bytes()
    rest = whole[8192:]
    assert len(rest) > 200
    path.write_bytes(whole[:4096] + bytes(4096) + (bytes(len(rest)) if to_the_end else rest))
    assert resumed_digest(path) == digest


@pytest.mark.parametrize("missing", [True, False])
def test_folders_are_overwritten_where_flock_is_missing_or_as_on_nfs(saved, monkeypatch, missing):
    def flock(file, _):
        if missing:
            raise OSError(errno.ENOSYS, "Function not implemented")
        if fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")

    monkeypatch.setattr(fcntl, "flock", flock)
    options = {"rounds": 3, "trials": 1, "in_process": True, "figure": False, "overwrite": True}
    digest = run(out=saved[0].parent, **options).digest
    assert resumed_digest(saved[0]) == digest != saved[1]
    assert compare(None, ["ucb-d4"], out=saved[0].parent, jobs=1, **options)["ucb-d4"].finished


def test_damage_to_any_byte_before_the_last_record_is_reported(saved):
    path, _ = saved
    whole = path.read_bytes()
    for at in range(len(whole) - 120):
        damaged = whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"damaged|not a"), Journal.open(path.parent) as opened:
            list(opened)
        assert path.read_bytes() == damaged


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(journal, "FORMAT", 99)
        run(rounds=1, trials=1, in_process=True, out=tmp_path, figure=False)
    with pytest.raises(InputError, match="format 99: upgrade"):
        resume(tmp_path)


def test_a_journal_in_use_is_neither_resumed_nor_overwritten(saved):
    path, _ = saved
    with Journal.open(path.parent, write=True):
        with pytest.raises(InputError, match="in use"):
            resumed_digest(path)
        with pytest.raises(InputError, match="in use"):
            run(out=path.parent, overwrite=True)
    assert load_result(path.parent).finished


def test_a_failed_write_is_named_and_leaves_a_journal_that_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # or the limit would cut those files short

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    options = ["--agents", 2, "--rounds", 400, "--out", "out"]
    cramped = start_cli(tmp_path, "run", *options, preexec_fn=no_room)
    _, errors = cramped.communicate()
    assert cramped.returncode == 1
    assert "cannot write out/journal.bin" in errors
    assert "bandit-market resume out" in errors
    with Journal.open(tmp_path / "out") as opened:
        market = opened.header.market
    expected = run(market, rounds=400, in_process=True).digest
    assert resumed_digest(tmp_path / "out" / "journal.bin") == expected
