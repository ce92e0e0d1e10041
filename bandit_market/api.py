"""The Python API. Programs take these names from `bandit_market` itself."""

from inspect import isfunction

from bandit_market.analysis.export import figure, plot, table
from bandit_market.analysis.study_files import load_study
from bandit_market.arguments import checked
from bandit_market.compliance.checks import assert_complies, check
from bandit_market.description import describe
from bandit_market.exporters.environment import parallel_env
from bandit_market.exporters.rounds import load_rounds
from bandit_market.importers import import_choices, import_matrices, import_pairs, import_scores
from bandit_market.importers.constructors import market_from_arrays, market_from_preferences
from bandit_market.launch.job import Interrupted
from bandit_market.launch.policy_spec import policies
from bandit_market.launch.resume import resume
from bandit_market.launch.run import run
from bandit_market.leaderboard.play import benchmark
from bandit_market.reproduction.experiments import Scale
from bandit_market.reproduction.reproduce import reproduce
from bandit_market.studies.run import compare, study
from market_server.files import load_market, save_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from market_server.results.result import Result
from market_server.results.storage import load_result
from protocol.errors import InputError, RunError

__all__ = [
    "InputError",
    "Interrupted",
    "Market",
    "Result",
    "Rewards",
    "RunError",
    "Scale",
    "assert_complies",
    "benchmark",
    "check",
    "compare",
    "describe",
    "figure",
    "generate",
    "import_choices",
    "import_matrices",
    "import_pairs",
    "import_scores",
    "load_market",
    "load_result",
    "load_rounds",
    "load_study",
    "market_from_arrays",
    "market_from_preferences",
    "parallel_env",
    "plot",
    "policies",
    "reproduce",
    "resume",
    "run",
    "save_market",
    "study",
    "table",
]

for _name in __all__:
    if isfunction(globals()[_name]):
        globals()[_name] = checked(globals()[_name], "bandit_market")
for _class in Market, Rewards, Scale:
    _class.__init__ = checked(_class.__init__)  # type: ignore[method-assign]
