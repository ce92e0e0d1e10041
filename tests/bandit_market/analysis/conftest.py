import pytest

import bandit_market as bm

TWO_SWEEPS = """
format = 1
rounds = 12
trials = 3
markets = [
  {generate = "random", agents = 3, gap = [0.2, 0.1], seed = [1, 2]},
  {generate = "random", agents = [2, 3], gap = 0.1, seed = [1, 2]},
]
policies = [{policy = "ca-ucb", lambda = [0.1, 0.5], label = "CA"}, "centralized-ucb"]
"""


@pytest.fixture(scope="session")
def study_of(tmp_path_factory):
    def play(text):
        (file := tmp_path_factory.mktemp("study") / "study.toml").write_text(text)
        return bm.study(file, jobs=1, in_process=True)

    return play


@pytest.fixture(scope="session")
def swept(study_of):
    return study_of(TWO_SWEEPS)


@pytest.fixture(scope="session")
def result():
    return bm.run(bm.generate("general", 3), "ca-ts", rounds=40, trials=6, in_process=True)
