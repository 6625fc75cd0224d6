import io

import pytest

from diffzag.io import Dialect, ReadError, read_trajectories

NOON = 1706702400.0  # 2024-01-31 12:00:00 UTC
MIDNIGHT = NOON - 12 * 3600


def times(*cells, **dialect):
    text = "time;id;x;y\n" + "".join(f"{cell};p{k};0;0\n" for k, cell in enumerate(cells))
    return read_trajectories(io.StringIO(text), dialect=Dialect(**dialect)).times.tolist()


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("1706702400", NOON),
        ("1706702400,25", NOON + 0.25),
        ("0.30000000000000004", 0.1 + 0.2),
        ("1.234.567", 1234567),
        ("2024-01-31", MIDNIGHT),
        ("2024-01-31 12:00", NOON),
        ("2024-01-31T12:00:00.25Z", NOON + 0.25),
        ("2024-01-31 12:00:00,25", NOON + 0.25),
        ("2024-01-31T13:00:00+01:00", NOON),
        ("2024-01-31 07:00:00 -0500", NOON),
        ("2024-01-31 12:00:00 UTC", NOON),
        ("2024-01-31 13:00:00 UTC+1", NOON),
        ("20240131T120000Z", NOON),
        ("2024/01/31 12:00", NOON),
        ("31/01/2024 12:00", NOON),
        ("31.01.24", MIDNIGHT),
        ("1/31/2024 1:00 PM", NOON + 3600),
        ("31 Jan 2024 12:00", NOON),
        ("31-Jan-2024", MIDNIGHT),
        ("January 31, 2024", MIDNIGHT),
        ("Wed, 31 Jan 2024 12:00:00 GMT", NOON),
        ("1600-01-01", -11676096000),
        ("12:00:30.5", 43230.5),
        ("12:30 AM", 1800),
    ],
)
def test_spellings(cell, seconds):
    assert times(cell) == [seconds]


def test_one_date_settles_the_order_of_all():
    assert times("01/02/2024", "31/01/2024") == times("02/01/2024", "01/31/2024") == [MIDNIGHT, MIDNIGHT + 86400]


def test_options_settle_dates():
    assert times("01/02/2024", date_format="dmy") == times("02/01/2024", date_format="mdy") == [MIDNIGHT + 86400]
    assert times("20240131", date_format="%Y%m%d") == [MIDNIGHT]
    assert times("2024-01-31 13:00", "2024-01-31 12:00Z", timezone="Europe/Rome") == [NOON]


@pytest.mark.parametrize(("cell", "words"), [("20240131", "date_format='%Y%m%d'"), ("45322.5", "spreadsheet dates")])
def test_numbers_that_may_be_dates_are_pointed_out(cell, words):
    tracks = read_trajectories(io.StringIO(f"time,id,x,y\n{cell},a,0,0"))
    assert tracks.times.tolist() == [float(cell)]
    assert words in str(tracks.summary)


def test_offsets_may_change_within_a_file():
    before, after = times("2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00")
    assert after - before == 3600


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,id,x,y\n2024-01-31,12:00,a,0,0",
        "date time id x y\n2024-01-31 12:00 a 0 0",
        "time id x y\n2024-01-31 12:00:00 a 0 0",
        "2024-01-31 12:00:00 a 0 0",
    ],
)
def test_date_and_time_of_day_are_joined(text):
    assert read_trajectories(io.StringIO(text)).times.tolist() == [NOON]


@pytest.mark.parametrize(
    ("cells", "dialect", "line", "words"),
    [
        (["01/01/2024", "01/02/2024"], {}, 3, "date_format='dmy'"),
        (["13/01/2024", "01/13/2024"], {}, 3, "another order"),
        (["01/13/2024"], {"date_format": "dmy"}, 2, "not a date"),
        (["2024-01-31", "2024-02-30"], {}, 3, "not a date"),
        (["2024-01-31", "2024-13-01"], {}, 3, "not a date"),
        (["2024-01-31", "today"], {}, 3, "not a date"),
        (["2024-01-31", "2024"], {}, 3, "not a date"),
        (["2024-01-31", ""], {}, 3, "empty"),
        (["2024-01-31 12:00Z", "2024-01-31 12:00"], {}, 3, "timezone='UTC'"),
        (["2024-01-31 12:00 CST"], {}, 2, "offset"),
        (["2024-10-27 02:30"], {"timezone": "Europe/Rome"}, 2, "skip or repeat"),
        (["10:30", "10:75"], {}, 3, "not a time of day"),
    ],
)
def test_unclear_time_is_refused(cells, dialect, line, words):
    with pytest.raises(ReadError, match=words) as caught:
        times(*cells, **dialect)
    assert caught.value.line == line
