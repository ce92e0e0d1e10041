import pytest

from market_server.results.labels import for_display, market_label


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
    assert for_display("ε=1/T,table=/home/me/a.npy") == "ε=1/T,table=a.npy"


def test_a_parameter_is_shown_without_its_rounding_error():
    assert for_display(f"p:d={0.1 + 0.2},e=0.123456789") == "p:d=0.3,e=0.123456789"
