"""Files of bus coordinates as people save them."""

import pytest

from screener import InputError
from screener.feeders.coordinates import read_coordinate_table, read_coordinates

POSITIONS = {"a": (412345.5, 5412345), "47": (-1200, 2.5)}
WITHOUT_HEADER = [
    "A 412345.5 5412345\n47, -1200, 2.5 ! a comment\n\0",
    'A,"412,345.5","5,412,345"\nb,,\n47,"-1,200",2.5\n',
    "A;412.345,5;5.412.345\nb;;7\n47;-1.200;2,5\n",
    "A\t412 345,5\t5\u00a0412\u00a0345\n47\t-1\u202f200\t2,5\n",
]
WITH_HEADER = [
    'Bus,X,Y\nA,"412,345.5","5,412,345"\nb,,\nc,n/a,1\n47,"-1,200",2.5\nTotal,411145.5,5412347.5\n',
    "Northing [m];Easting [m];Node\n5.412.345;412.345,5;A\n2,5;-1.200;47\n",
    "bus,x,y\n,[UTM],[UTM]\nA,412 345.5,5 412 345\n47,-1200,2.5\n",
    "bus,x (m),y (km)\nA,412345.5,5412.345\n47,-1.2 km,0.0025\n",
]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "xy.csv").write_text(text, encoding="utf-8")
        return tmp_path / "xy.csv"

    return save


@pytest.mark.parametrize("text", WITHOUT_HEADER + WITH_HEADER)
def test_a_users_file(saved, text):
    assert read_coordinate_table(saved(text)) == POSITIONS


@pytest.mark.parametrize("text", WITHOUT_HEADER)
def test_a_feeders_file(saved, text):
    assert read_coordinates(saved(text)) == POSITIONS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;x;y\na;1.200;300\n", "line 2: .* it is 1.2 or 1200"),
        ("a;1.200;300\n", "line 1: .* it is 1.2 or 1200"),
        ("a,412,345.5,5,412,345\n", "line 1 has more than two numbers"),
        ("bus,x,y\na,412,345.5,5,412,345\n", "line 2 has more cells than the header"),
    ],
)
def test_unclear_numbers_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_coordinate_table(saved(text))


def test_an_unclear_number_does_not_cost_a_feeder_its_map(saved):
    assert read_coordinates(saved("a;1.200;3,500\n")) == {"a": (1.2, 3.5)}


def test_a_line_that_is_passed_over_is_named(saved, caplog):
    assert read_coordinate_table(saved("Feeder 12 map\na,1,2\nb,(1200),3\n")) == {"a": (1, 2)}
    (warning,) = caplog.messages
    assert "line 3: '(1200)' is not a number" in warning


def test_names_as_spreadsheets_rewrite_them(saved):
    positions = read_coordinate_table(saved("bus,x,y\n47.0,1,2\nCafe\u0301,3,4\n"))
    assert (positions["47"], positions["café"]) == ((1, 2), (3, 4))
