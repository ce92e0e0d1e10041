"""What was written against a release, or saved by one, still works and gives the same digests.

Each folder of saved/ was made with the release of that format. Never make one again.
"""

import json
import shutil
import sys
from pathlib import Path

import pytest

from bandit_market import load_result, load_study, resume, study
from tests.deployment.programs import (
    AGENT,
    SERVER,
    Program,
    all_end_well,
    digest_of,
    endpoint_of,
    output_of,
)

SAVED = Path(__file__).parent / "saved"
VERSIONS = sorted(path.parent.name for path in SAVED.glob("format-*/program.py"))


@pytest.fixture
def copy(tmp_path):
    return lambda version="format-1": shutil.copytree(SAVED / version, tmp_path / version)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_program_with_its_policies_markets_and_agent_prints_what_it_did(version, copy):
    folder = copy(version)
    printed = json.loads(output_of(sys.executable, "program.py", cwd=folder))
    if "etgs's defaults" in printed:  # a policy may gain a parameter
        assert printed["etgs's defaults"].pop("width") == 6
    assert printed == json.loads((folder / "printed.json").read_text())


def test_tickets_still_open_their_seats(copy):
    folder = copy()
    options = "--bind tcp://127.0.0.1:* --tickets tickets --market market.json --rounds 50"
    with Program([*SERVER, *options.split(), "--trials", 2, "--seed", 1], folder) as server:
        joining = [*AGENT, "--connect", endpoint_of(server), "--policy", "thompson-da"]
        first, second = folder.glob("tickets/*.ticket")
        with Program([*joining, first], folder) as a, Program([*joining, second], folder) as b:
            all_end_well(server, a, b)
        assert digest_of(server).startswith("eb3fb3ebf9203001db59d1ede11d9e3d")


@pytest.mark.parametrize("version", VERSIONS)
def test_runs_open_and_resume(version, copy):
    folder = copy(version)
    stored = load_result(folder / "finished")
    for name in ("finished", "interrupted"):
        resumed = resume(folder / name, in_process=name == "finished", figure=False)
        assert (resumed.digest, resumed.regret) == (stored.digest, stored.regret)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_study_opens_and_keeps_its_cells(version, copy):
    def regrets(result):
        return {(m, p): r.regret for m, cells in result.results.items() for p, r in cells.items()}

    def written():
        return {path: path.stat().st_mtime_ns for path in out.glob("cells/*/*/*")}

    folder = copy(version) / "study"
    file, out = folder / "study.toml", folder / "kept"
    saved, before = regrets(load_study(out)), written()
    for kept in out, None:
        assert regrets(study(file, kept, in_process=True, jobs=1, figure=False)) == saved
    assert written() == before != {}


def test_recorded_values_open_and_are_read_again_from_their_journal(copy):
    folder = copy("format-2") / "recorded"
    for result in load_result(folder), resume(folder, policy="ucb-d4", figure=False):
        rounds, values = result.records["seen"]["a"].of(2)
        assert (rounds.tolist(), values.tolist()) == ([2, 3], [[2, 0], [3, 0]])


@pytest.mark.parametrize("package", ["market_server", "agent_client"])
def test_the_entry_points_of_the_released_compose_file_exist(package):
    assert "Usage" in output_of(sys.executable, "-uP", "-m", f"{package}.container", "--help")


def test_a_study_with_the_users_model_opens_without_its_code_and_keeps_its_cells(copy):
    folder = copy("format-3") / "study"
    record = next(folder.glob("kept/cells/*/*/cell.json"))
    before = record.stat().st_mtime_ns
    kept = study(folder / "study.toml", folder / "kept", figure=False)
    (folder / "mine.py").unlink()
    [[saved]] = (cells.values() for cells in load_study(folder / "kept").results.values())
    [[again]] = (cells.values() for cells in kept.results.values())
    assert record.stat().st_mtime_ns == before
    assert (saved.digest, saved.replayed) == (again.digest, True) and "blocks" in saved.measures
