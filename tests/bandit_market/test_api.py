"""Each option is declared once, and the public signatures and the commands follow it."""

import inspect

import pytest

import bandit_market as bm
from bandit_market.commands.benchmark import benchmark_command
from bandit_market.commands.run import resume_command, run_command
from bandit_market.commands.studies import compare_command, study_command
from bandit_market.studies.options import StudyOptions
from market_server.options import options_of
from market_server.play.settings import Execution, Settings

FIXED_BY_THE_SUITE = [
    "rounds",
    "trials",
    "seed",
    "arm_policy",
    "fresh_markets",
    "measures",
    "only_trial",
]
ENTRY_POINTS = {
    "run": (run_command, [Settings, Execution], []),
    "resume": (resume_command, [Execution], ["holds"]),
    "compare": (compare_command, [Settings, Execution, StudyOptions], ["pack"]),
    "study": (study_command, [Settings, Execution, StudyOptions], []),
    "benchmark": (benchmark_command, [Settings, Execution, StudyOptions], FIXED_BY_THE_SUITE),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_a_function_and_its_command_take_every_declared_option_with_its_default(name):
    command, holders, without = ENTRY_POINTS[name]
    parameters = inspect.signature(getattr(bm, name)).parameters
    flags = {parameter.name for parameter in command.params}
    for option in options_of(*holders):
        if option.name in without:
            assert option.name not in parameters
            continue
        assert option.name in flags
        from_the_file = name == "study" and option in options_of(Settings)
        default = None if from_the_file else option.default
        assert parameters[option.name].default == default, option.name


@pytest.mark.parametrize("name", ["compare", "study"])
def test_every_keyword_of_run_is_one_of_compare_and_study(name):
    def keywords(function):
        return inspect.signature(function).parameters.keys()

    assert keywords(bm.run) - {"market", "policy"} <= keywords(getattr(bm, name))


@pytest.mark.parametrize("word", [{"overwrite": "false"}, {"fresh_markets": "no"}])
def test_text_is_no_truth_value_and_destroys_nothing(word, tmp_path):
    small = {"rounds": 5, "trials": 1, "in_process": True, "out": tmp_path, "figure": False}
    digest = bm.run(**small).digest
    with pytest.raises(bm.InputError, match="must be True or False"):
        bm.run(**small, seed=1, **word)
    assert bm.load_result(tmp_path).digest == digest
