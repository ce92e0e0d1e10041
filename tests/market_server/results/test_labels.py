import pytest

from market_server.results.labels import market_label, without_folders


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("/home/me/wave", "wave"),
        ("data/m.json,arm_policy=ucb", "m.json,arm_policy=ucb"),
        (r"C:\Users\me\m.XLSX", "m.XLSX"),
        ("2023/24", "2023/24"),
        ("random-5x6-0,gap=0.1", "random-5x6-0,gap=0.1"),
    ],
)
def test_a_market_loses_its_folders_and_nothing_else(name, label):
    assert market_label(name) == label


def test_a_fraction_in_a_label_is_no_path():
    assert without_folders("ε=1/T,table=/home/me/a.npy") == "ε=1/T,table=a.npy"
