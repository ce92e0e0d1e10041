"""The Python API. Programs take these names from `bandit_market` itself."""

from bandit_market import description, importers
from bandit_market.analysis import export, study_files
from bandit_market.arguments import check_construction, checked
from bandit_market.compliance import checks
from bandit_market.exporters import environment, rounds
from bandit_market.importers import constructors
from bandit_market.launch import policy_spec
from bandit_market.launch import resume as resuming
from bandit_market.launch import run as running
from bandit_market.launch.job import Interrupted
from bandit_market.leaderboard import play as leaderboard
from bandit_market.reproduction import reproduce as reproduction
from bandit_market.reproduction.experiments import Scale
from bandit_market.studies import run as studies
from market_server import files
from market_server.markets import generators
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from market_server.results import storage
from market_server.results.result import Result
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

# Playing
run = checked(running.run)
resume = checked(resuming.resume)
compare = checked(studies.compare)
study = checked(studies.study)
benchmark = checked(leaderboard.benchmark)
reproduce = checked(reproduction.reproduce)
parallel_env = checked(environment.parallel_env)

# Markets
generate = checked(generators.generate)
market_from_arrays = checked(constructors.market_from_arrays)
market_from_preferences = checked(constructors.market_from_preferences)
load_market = checked(files.load_market)
save_market = checked(files.save_market)
describe = checked(description.describe)
import_choices = checked(importers.import_choices)
import_matrices = checked(importers.import_matrices)
import_pairs = checked(importers.import_pairs)
import_scores = checked(importers.import_scores)

# Policies
policies = checked(policy_spec.policies)
check = checked(checks.check)
assert_complies = checked(checks.assert_complies)

# Results
load_result = checked(storage.load_result)
load_study = checked(study_files.load_study)
load_rounds = checked(rounds.load_rounds)
figure = checked(export.figure)
plot = checked(export.plot)
table = checked(export.table)

check_construction(Market, Rewards, Scale)
