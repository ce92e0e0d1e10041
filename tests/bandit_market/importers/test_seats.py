import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_market import import_scores
from bandit_market.importers.seats import scaled
from protocol.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(capacities, arms=("7", "Kiln")):
        if isinstance(capacities, str):
            path = tmp_path / ("seats.json" if capacities.startswith("{") else "seats.csv")
            path.write_text(capacities)
            capacities = path
        market = import_scores([[4, 5]], [[7, 7]], arms=arms, capacities=capacities).market
        return dict(zip(market.arms, market.capacities.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "capacities",
    [
        "ProjectID,Capacity\n7,2\nKiln,3\n",
        "KILN;3,0\n7.0;2\n",
        "projet\tnombre\n7\t2\nKiln\t3\n",
        "Seats this year\n\nMax students,Project,Room\n2,7,12\n3,Kiln,14\n5,Total,\n",
        ",project,capacity\n0,7,2\n1,Kiln,3\n",
        ",0\n7,2\nKiln,3\n",
        '"capacity"\n"7" 2\n"Kiln" 3\n',
        "7,Kiln\n2,3\n",
        "project,7,Kiln\ncapacity,2,3\n",
        '{"Kiln": 3, "7": 2}',
        {"Kiln": 3, 7: 2},
        [2, 3],
        np.array([2.0, 3.0]),
        pd.Series({"Kiln": 3, "7": 2}),
        pd.DataFrame({"project": ["Kiln", "7"], "seats": [3, 2]}),
    ],
    ids=repr,
)
def test_capacities_as_people_keep_them_give_each_arm_its_seats(read, capacities):
    assert read(capacities) == {"7": 2, "Kiln": 3}


def test_two_rows_of_numbers_are_two_arms(read):
    assert read("1,5\n2,3\n", arms=("1", "2")) == {"1": 5, "2": 3}


@pytest.mark.parametrize(
    ("capacities", "seats", "notice"),
    [
        ("arm,seats\n7,2\n", {"7": 2, "Kiln": 1}, "leave out the arms 'Kiln'"),
        ("7,2\nKiln,3\nMill,4\n", {"7": 2, "Kiln": 3}, "Ignored the capacities of 'Mill'"),
        ("7,0\nKiln,3\n", {"Kiln": 3}, "Left out the arms with no seat: '7'"),
    ],
)
def test_arms_that_are_missing_extra_or_closed_get_a_notice(
    read, caplog, capacities, seats, notice
):
    assert read(capacities) == seats
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("capacities", "cause"),
    [
        ("7,2\nKilm,3\n", "seats.csv: there is no arm 'Kilm'; did you mean 'Kiln'"),
        ("arm,seats\n7,2\nKiln,2.5\n", "row 3, arm 'Kiln': '2.5' is not a whole number"),
        ("7,2\nKiln,-1\n", "not a number of seats"),
        ("7,2\nKiln,3\n7,4\n", "repeated, with another capacity"),
        ("arm,low,high\n7,1,2\nKiln,1,3\n", "name the column"),
        ([1, 2, 3], "3 numbers for 2 arms"),
        (object(), "not a whole number"),
    ],
)
def test_wrong_capacities_are_refused_with_the_cause(read, capacities, cause):
    with pytest.raises(InputError, match=cause):
        read(capacities)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=9), st.integers(0, 200))
def test_scaled_seats_add_up_and_keep_their_order(seats, total):
    result = scaled(np.array(seats, float), total)
    assert result.sum() == max(total, len(seats))
    assert result.min() >= 1
    assert (np.diff(result[np.lexsort((result, seats))]) >= 0).all()
