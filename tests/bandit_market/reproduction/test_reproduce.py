import json
import logging

from click.testing import CliRunner

from bandit_market import load_study
from bandit_market.commands.reproduce import reproduce_command as command
from bandit_market.reproduction.claims import worst
from market_server.report import sheet


def test_it_foretells_plays_draws_judges_and_then_has_nothing_left_to_play(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(sheet, "render", lambda made, format: made.get_suptitle().encode())
    caplog.set_level(logging.INFO)
    sizes = "--rounds 8 --trials 2 --markets 1 --large-markets 0 --lambda 0.2 --in-process --jobs 1"
    arguments = [*sizes.split(), "--out", str(tmp_path)]

    printed = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)
    assert "this takes about" in caplog.text
    assert printed == json.loads((tmp_path / "verdicts.json").read_bytes())
    played = load_study(tmp_path).results["general-5x6-1"]
    assert printed["verdicts"][1]["evidence"]["general-5x6-1"]["values"] == [
        worst(played["phased-etc"]),
        worst(played["ca-ucb:gamma=2,lambda=0.2"]),
    ]
    figures = {path.name: path.read_bytes() for path in (tmp_path / "paper-figures").iterdir()}
    assert len(figures) == 7 and figures["spc-5x6-collision-regret.png"].startswith(b"spc-5x6-1")
    assert "spc-5x6-ucb-d3-regret.png" in figures

    caplog.clear()
    table = CliRunner().invoke(command, arguments).stdout
    assert "17 of 17 cells are kept" in caplog.text and "will take" not in caplog.text
    assert "phased-etc beats ca-ucb" in table and "public feedback: ca-ucb" in table
    assert "Basu et al. play 100,000 rounds" in table
