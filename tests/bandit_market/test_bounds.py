import math

import numpy as np
import pytest

from bandit_market import save_market
from bandit_market.bounds import NoBound, phased_etc_log10, ucb_d4_terms
from bandit_market.importers.constructors import market_from_arrays
from market_server.markets.generators import generate
from market_server.markets.rewards import Rewards
from market_server.markets.stable import agent_optimal
from protocol.errors import InputError

PAIR = market_from_arrays([[0.9, 0.4], [0.8, 0.6]], [[0, 1], [0, 1]])


def growth(rounds, gamma):
    return 8 * gamma * (math.log(rounds) + math.sqrt(math.pi / gamma * math.log(rounds)))


def test_the_terms_of_a_serial_dictatorship_of_two():
    terms = ucb_d4_terms(PAIR, 1024)
    assert terms.suboptimal == pytest.approx([growth(1024, 2) / 0.5, 0])
    assert terms.collision == pytest.approx([0, growth(1024, 2) * 0.6 / 0.5**2])
    assert terms.communication.tolist() == [10, 20]


def paper_order(market, stable, both_sides):
    """Each in turn has its first choice among the pairs left, and under SPC so has its arm."""
    left, order = list(range(len(stable))), []
    while left:
        order.append(
            next(
                j
                for j in left
                if j == max(left, key=lambda i: market.means[j, stable[i]])
                and (not both_sides or j == min(left, key=market.arm_ranks[stable[j]].item))
            )
        )
        left.remove(order[-1])
    return order


@pytest.mark.parametrize("name", ["serial-dictatorship", "spc", "alpha"])
@pytest.mark.parametrize("seed", range(4))
def test_the_terms_are_the_papers_sums(name, seed):
    market = generate(name, 5, 7, seed=seed)
    mu, ranks, stable = market.means, market.arm_ranks, agent_optimal(market)
    order = paper_order(market, stable, name != "alpha")
    free = {j: set(range(7)) - set(stable[order[:turn]]) for turn, j in enumerate(order)}
    gap = mu[range(5), stable][:, None] - mu
    terms = ucb_d4_terms(market, [10, 10**6], gamma=1.5)
    scale = np.array([growth(10, 1.5), growth(10**6, 1.5)])
    for j in range(5):
        suboptimal = sum(1 / gap[j, k] for k in free[j] - {stable[j]})
        collision = sum(
            mu[j, stable[j]] / gap[i, k] ** 2
            for k in free[j]
            for i in range(5)
            if ranks[k, i] < ranks[k, j] and k in free[i] - {stable[i]}
        )
        blockers = sum(ranks[stable[j]] < ranks[stable[j], j])
        assert terms.suboptimal[j] == pytest.approx(suboptimal * scale)
        assert terms.collision[j] == pytest.approx(collision * scale)
        assert terms.communication[j] == pytest.approx((6 + blockers) * np.log2([10, 10**6]))


def test_theorem_1_is_the_printed_formula_where_that_fits_a_float():
    epsilon, gap, phases = 4, 0.2, 12
    bound = (
        2 * phases ** (1 + epsilon) / (1 + epsilon)
        + (2**2 + 2) * phases
        + 2 ** ((8 / gap**2) ** (1 / epsilon) * 4 ** ((1 + epsilon) / epsilon) + 1)
        + math.e / (math.e - 2)
    )
    assert phased_etc_log10(PAIR, 1024, epsilon) == pytest.approx(math.log10(bound), rel=1e-12)


def test_theorem_1_is_its_cold_start_at_the_papers_epsilon():
    assert phased_etc_log10(PAIR, 1024) == pytest.approx(200**5 * 4**6 * math.log10(2))


@pytest.mark.parametrize(
    ("bound", "market", "parameter", "reason"),
    [
        (ucb_d4_terms, generate("general"), 2, "α-condition"),
        (ucb_d4_terms, PAIR, 1, "gamma above 1"),
        (ucb_d4_terms, generate("spc", 4, 3), 2, "as many arms"),
        (phased_etc_log10, generate("spc", rewards=Rewards("gaussian", 1)), 0.2, "Gaussian"),
        (phased_etc_log10, generate("serial-dictatorship", 1, 1), 0.2, "two arms"),
        (phased_etc_log10, PAIR, 0.001, "even its logarithm"),
    ],
)
def test_a_theorem_says_why_it_does_not_apply(bound, market, parameter, reason):
    with pytest.raises(NoBound, match=reason):
        bound(market, 1000, parameter)


@pytest.mark.parametrize("bound", [ucb_d4_terms, phased_etc_log10])
@pytest.mark.parametrize("args", [([5, 0],), (10**400,), (10, math.nan), (10, -1)])
def test_a_bad_horizon_or_parameter_is_refused(bound, args):
    with pytest.raises(InputError, match="must be"):
        bound(PAIR, *args)


def test_they_take_a_file_and_spelled_counts_as_the_other_functions_do(tmp_path):
    save_market(PAIR, file := tmp_path / "pair.json")
    assert phased_etc_log10(file, "1k") == phased_etc_log10(PAIR, 1000)
    spelled, plain = ucb_d4_terms(str(file), ["1k", 2.5]), ucb_d4_terms(PAIR, [1000, 2.5])
    assert spelled.total.tolist() == plain.total.tolist()
