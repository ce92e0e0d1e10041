import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bandit_market import import_scores
from market_server.files import market_to_dict
from protocol.errors import InputError

NAN = np.nan


@st.composite
def score_pairs(draw):
    shape = 2, draw(st.integers(1, 5)), draw(st.integers(2, 8))
    values = st.sampled_from([NAN, -1e308, -3, 0, 1e-20, 0.5, 1, 7, 7.5, 10, 1e308])
    scores = draw(arrays(np.float64, shape, elements=values, fill=st.nothing()))
    scores[:, 0, 0] = 7
    return scores


@given(score_pairs(), st.integers(0, 9), st.sampled_from([0.001, 0.05, 0.14]))
def test_strict_preferences_are_kept_with_blanks_last_and_means_a_gap_apart(scores, seed, gap):
    market = import_scores(*scores, seed=seed, min_gap=gap).market
    by_agents, by_arms = np.where(np.isnan(scores), -np.inf, scores)
    for given_scores, ranking in (
        (by_agents, market.agent_rankings),
        (by_arms.T, market.arm_rankings),
    ):
        best_first = np.take_along_axis(given_scores, ranking, axis=1)
        assert (best_first[:, :-1] >= best_first[:, 1:]).all()
    assert np.diff(np.sort(market.means)).min() >= gap


def test_scores_are_scaled_together_and_only_crowded_means_move():
    imported = import_scores([[0, 5, 10], [8, 2, 2]], np.ones((2, 3)), min_gap=0.1)
    assert imported.market.means[0] == pytest.approx([0, 0.5, 1])
    assert np.sort(imported.market.means[1]) == pytest.approx([0.15, 0.25, 0.8])
    assert (imported.changes.scale, imported.changes.means_moved) == ((0, 10), 2)


def test_scores_between_0_and_1_are_means_already():
    market = import_scores([[0.3, 1.0000000000000004]], [[1, 2]]).market
    assert market.means[0] == pytest.approx([0.3, 1])


def test_ties_and_blanks_are_counted_and_reported(caplog):
    changes = import_scores(
        [[3, 3, 3, NAN], [0.3, 0.1 + 0.2, NAN, NAN]], [[1, 1, NAN, 4], [1, 2, 3, 5]]
    ).changes
    assert (changes.agent_ties, changes.arm_ties) == (3, 1)
    assert (changes.agent_blanks, changes.arm_blanks) == (3, 1)
    assert "by the seed: 3 on the agents' side, 1 on the arms' side" in caplog.text


@pytest.mark.parametrize("scores", [[5, 5, 5], [5, NAN, NAN], [0.3, 0.1 + 0.2, 0]])
def test_the_seed_orders_equals_on_both_sides(scores):
    table = np.array([scores, scores, scores])

    def orders(seed):
        market = import_scores(table, table.T, seed=seed).market
        return tuple(market.agent_rankings[0]), tuple(market.arm_rankings[0])

    drawn = [orders(seed) for seed in range(12)]
    assert all(len(set(side)) > 1 for side in zip(*drawn, strict=True))
    assert orders(5) == drawn[5]


@pytest.mark.parametrize(
    ("given_scores", "received", "cause"),
    [
        ([[1, 2]], [[1], [2]], "agents as rows"),
        ([[1, np.inf]], [[1, 2]], "infinite"),
        ([[1, 2]], [[NAN, NAN]], "all of the arms' scores are blank"),
    ],
)
def test_unusable_scores_are_refused(given_scores, received, cause):
    with pytest.raises(InputError, match=cause):
        import_scores(given_scores, received)


def test_ties_in_order_go_to_the_first_listed_on_both_sides():
    market = import_scores([[1, 5, 5], [5, NAN, NAN]], np.full((2, 3), 4), ties="order").market
    assert market.agent_rankings.tolist() == [[1, 2, 0], [0, 1, 2]]
    assert market.arm_rankings.tolist() == [[0, 1]] * 3


@pytest.mark.parametrize(
    ("options", "refused"),
    [
        ({"refuse_at": 2}, [[1, 1, 0], [0, 1, 0]]),
        ({"refuse_at": 3, "ranks": "agents"}, [[0, 0, 1], [0, 0, 1]]),
        ({"refuse_at": 0, "ranks": "agents"}, [[0, 0, 0], [0, 1, 0]]),
        ({"unlisted": "refused"}, [[1, 0, 0], [1, 0, 0]]),
    ],
)
def test_low_scores_late_ranks_and_blanks_are_refusals_on_request(options, refused):
    imported = import_scores([[1, 2, 3], [NAN, 0, 4]], [[NAN, 0, 7], [5, 5, 5]], **options)
    assert imported.market.refused.astype(int).tolist() == refused
    assert imported.changes.refused == np.sum(refused)


def test_ranks_become_means_from_high_to_low_and_a_zero_among_them_is_no_rank(caplog):
    ranks = [[1, 3, 2], [0, 1, 0]]
    means = import_scores(ranks, np.ones((2, 3)), ranks="agents").market.means
    assert means[0] == pytest.approx([0.9, 0.1, 0.5])
    assert means[1].argmax() == 1
    from_zero = import_scores([[0, 2, 1]], np.ones((1, 3)), ranks="agents").market.means
    assert from_zero[0] == pytest.approx([0.9, 0.1, 0.5])
    assert "rank 0 as the best" in caplog.text


GIVEN = pd.DataFrame({"x": [9, 2, 5], "y": [4, 8, None]}, index=["ann", "bob", "cy"])
RECEIVED = pd.DataFrame({"x": [3, 7, 5], "y": [8, 2, 6]}, index=GIVEN.index)
FRAMES = {
    "another order": lambda frame: frame.iloc[::-1, ::-1],
    "pd.NA": lambda frame: frame.astype("Float64"),
    "objects": lambda frame: frame.astype("Int64").astype(object),
    "names in a column": lambda frame: frame.iloc[::-1].reset_index(names="who"),
    "ids and remarks": lambda frame: frame.assign(id=[7, 8, 9], notes="late"),
    "a pivot": lambda frame: pd.concat({"score": frame}, axis=1),
    "an array": lambda frame: frame.to_numpy(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_are_matched_and_named_by_their_labels(kind):
    clean = import_scores(GIVEN.to_numpy(), RECEIVED.to_numpy(), agents=GIVEN.index, arms="xy")
    for frames in (GIVEN, FRAMES[kind](RECEIVED)), (FRAMES[kind](GIVEN), RECEIVED):
        saved, expected = (market_to_dict(i.market) for i in (import_scores(*frames), clean))
        assert saved == expected


def test_a_frame_that_is_numbered_from_zero_is_matched_with_its_shuffled_twin():
    given, received = GIVEN.reset_index(drop=True), RECEIVED.reset_index(drop=True)
    market = import_scores(given, received.sort_values("x")).market
    assert market.arm_rankings.tolist() == [[1, 2, 0], [0, 2, 1]]
    assert import_scores(given, received).market.agents == ("a", "b", "c")


def test_frames_with_other_labels_are_refused():
    with pytest.raises(InputError, match=r"does not match.*there is no agent 'cy'"):
        import_scores(GIVEN, RECEIVED.rename(index={"cy": "di"}))


@given(score_pairs())
def test_with_ties_kept_the_market_orders_every_two_as_the_scores_do(scores):
    market = import_scores(*scores, ties="keep").market
    by_agents, by_arms = np.where(np.isnan(scores), -np.inf, scores)
    for numbers, ranks in (by_agents, market.agent_ranks), (by_arms.T, market.arm_ranks):
        assert ranks.tolist() == (numbers[:, None, :] > numbers[:, :, None]).sum(axis=2).tolist()
    assert market.min_gap is None or market.min_gap >= 0.05
