import io
import re
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from diffzag.io import ReadError, read_contacts


def read(rows, window, header="t i j\n", **options):
    return read_contacts(io.StringIO(header + "\n".join(" ".join(map(str, row)) for row in rows)), window, **options)


@given(
    st.lists(st.tuples(st.integers(-60, 60), st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=20),
    st.integers(1, 7),
    st.sampled_from(["1", "0.1", "0.01", "0.3"]),
    st.sampled_from([0, 1000, 1_700_000_000]),
)
def test_windows_agree_with_exact_arithmetic(rows, ticks, tick, offset):
    contacts = read([(offset + t * Decimal(tick), i, j) for t, i, j in rows], str(ticks * Decimal(tick)))
    start, stop = min(rows)[0], max(rows)[0]
    expected = Counter(((t - start) // ticks, min(i, j), max(i, j)) for t, i, j in rows if i != j)
    names, dense = [int(label) for label in contacts.labels], contacts.weights.to_dense()
    found = {(f, *(names[v] for v in contacts.edge_index[:, e])): dense[f, e] for f, e in dense.nonzero().tolist()}
    assert found == expected
    assert set(names) == {v for _, i, j in rows for v in (i, j)}
    starts = [float(offset + t * Decimal(tick)) for t in range(start, stop + 1, ticks)]
    assert contacts.times.tolist() == pytest.approx(starts, rel=1e-15, abs=1e-12)


def test_nanosecond_stamps_are_binned_exactly():
    start = 1_700_000_000_000_000_001
    contacts = read([(start + lag, "a", "b") for lag in (0, 10**9 - 1, 10**9)], "1s")
    assert contacts.weights.to_dense().tolist() == [[2], [1]]


def test_row_order_changes_no_bit():
    rng = np.random.default_rng(0)
    rows = [(*rng.integers(0, 4, 3), rng.random()) for _ in range(300)]
    one, other = (read(order, 2, "t i j w\n") for order in (rows, rows[::-1]))
    assert torch.equal(one.weights.to_dense(), other.weights.to_dense())
    assert torch.equal(one.edge_index, other.edge_index)


def test_only_contacts_are_stored():
    contacts = read([(1000 * k, f"p{k}", f"q{k}") for k in range(1000)], 1)
    assert contacts.weights.shape == (999_001, 1000)
    assert contacts.weights.values().tolist() == [1] * 1000
    assert contacts.labels[:3] == ("p0", "p1", "p2")


@pytest.mark.parametrize("window", [5400, "5400", "1.5h", "90min", "1h 30m", "90 minutes", timedelta(hours=1.5)])
def test_window_spellings(window):
    assert read([("2024-01-31T12:00", "a", "b")], window).window == 5400


@pytest.mark.parametrize("scale", [1, 1000])
def test_duration_on_unix_stamps(scale):
    contacts = read([(1_700_000_000 * scale, "a", "b")], "1h")
    assert contacts.window == 3600 * scale
    assert "taken as Unix" in str(contacts.summary)


def test_duration_on_plain_numbers_is_refused():
    with pytest.raises(ReadError, match="window=3600 if they are seconds"):
        read([(20, "a", "b")], "1h")


@pytest.mark.parametrize("window", [0, -1, "nan", "inf", "1M", "1 month", "h", ""])
def test_bad_window(window):
    with pytest.raises(ValueError, match="positive number"):
        read([(0, "a", "b")], window)


@pytest.mark.parametrize("stamps", [(0, 1e9), (1.7e9, 1.7e9 + 1e-3)])
def test_absurd_window_is_refused_with_one_that_works(stamps):
    rows = [(t, "a", "b") for t in stamps]
    with pytest.raises(ReadError, match="frames") as caught:
        read(rows, 1e-9)
    assert read(rows, re.search(r"window=(\S+) would work", str(caught.value))[1]).weights.values().sum() == 2


@pytest.mark.parametrize(
    ("text", "roles"),
    [
        ("40 1 2\n20 2 3\n30 3 1", "t,i,j"),
        ("40\t1\t2\tMED\tADM\n20\t2\t3\tADM\tNUR", "t,i,j"),
        ("2 3 20\n1 2 40\n3 1 30", "i,j,t"),
        ("a b 40\nc d 20", "i,j,t"),
        ("40 a b 0.5\n20 c d 1.5", "t,i,j"),
        ("1 2 2024-01-31\n3 4 2024-01-30", "i,j,t"),
        ("1 2 1 1082008561\n2 1 1 1082008562", "i,j,_,t"),
        ("% asym positive\n1 2 3 40\n2 1 1 50", "i,j,w,t"),
        ("0 2 1\n1 0 2\n2 1 0", "t,i,j"),
    ],
)
def test_columns_without_a_header_are_inferred_aloud(text, roles):
    assert f"assumed columns='{roles}'," in str(read_contacts(io.StringIO(text), 10).summary)


@pytest.mark.parametrize(
    "text", ["1 2 3\n3 1 2\n2 3 1", "a b 5 40\nb c 6 20", "10 20 30\n11 21 31", "0 1 8\n1 0 9\n1 1 8"]
)
def test_unclear_time_column_is_refused(text):
    with pytest.raises(ReadError, match=r"which column is time is ambiguous.*columns="):
        read_contacts(io.StringIO(text), 10)


def counts(text, window, **options):
    return read_contacts(io.StringIO(text), window, **options).weights.to_dense().sum(dim=1).tolist()


@given(
    st.lists(st.tuples(st.integers(-30, 30), st.integers(0, 20), st.integers(1, 3)), min_size=1, max_size=10),
    st.integers(1, 7),
    st.sampled_from(["1", "0.1", "0.3"]),
    st.sampled_from([0, 1_700_000_000]),
    st.booleans(),
)
def test_lasting_contacts_agree_with_exact_arithmetic(rows, ticks, tick, offset, by_end):
    tick, start = Decimal(tick), min(rows)[0]
    table = [(offset + t * tick, offset + (t + n) * tick if by_end else n * tick, "a", "b", w) for t, n, w in rows]
    contacts = read(table, str(ticks * tick), f"start {'end' if by_end else 'duration'} i j w\n")
    expected = Counter()
    for t, length, weight in rows:
        expected.update(dict.fromkeys({(instant - start) // ticks for instant in range(t, t + max(length, 1))}, weight))
    assert contacts.weights.to_dense()[:, 0].tolist() == [expected[frame] for frame in range(max(expected) + 1)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,duration", "2024-01-31 23:50,1800"),
        ("Start,Duration (min)", "2024-01-31 23:50,30"),
        ("time,DurationMs", "2024-01-31 23:50,1800000"),
        ("time,duration", "2024-01-31 23:50,0:30:00"),
        ("time,duration", "2024-01-31 23:50,30 min"),
        ("time,duration", "2024-01-31 23:50,0 days 00:30:00"),
        ("timestamp,duration_min", "1706745000000,30"),
        ("END_TIME,START_TIME", "2024-02-01 00:20,2024-01-31 23:50"),
        ("timestamp,onset,terminus", "1600000000,1706745000,1706746800"),
        ("first_seen,last_seen", "2024-01-31 23:50,2024-02-01 00:20"),
        ("from,to", "2024-01-31 23:50,2024-02-01 00:20"),
        ("date,start,end", "2024-01-31,23:50,00:20"),
        ("start date,start time,end date,end time", "2024-01-31,23:50,2024-02-01,00:20"),
    ],
)
def test_ways_to_write_half_an_hour(header, row):
    assert counts(f"{header},id1,id2\n{row},a,b\n", "10min") == [1, 1, 1]


def test_units_of_plain_times_and_durations():
    assert counts("time (min),duration (s),i,j\n0,180,a,b\n", 1) == [1, 1, 1]
    assert counts("t,duration,i,j\n0,,a,b\n0,2,a,b\n", 1) == [2, 1]
    assert counts("t,duration,i,j\n0,3,a,b\n", 1, columns="w=duration") == [3]
    assert counts("t,duration,i,j\n0,3,a,b\n", 1, columns="duration=_") == [1]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("t,i,j,duration\n0,a,b,5\n", "t,i,j", "'duration' is not used, so each .* columns='t,i,j,duration'"),
        ("t,i,j,duration\n0,a,b,5-15 min\n1,a,b,<5 min\n", None, "'duration' is not used"),
        ("t,i,j,count\n0,a,b,5\n1,a,b,2\n", None, "'count' is not used, so each row .* columns='w=count'"),
        ("day,time,i,j\n" + "".join(f"{k // 4},{k % 4},a,b\n" for k in range(12)), None, "'day' is not used"),
        ("t,i,j,stop\n100,a,b,3\n200,a,b,4\n", None, "'stop' is not used"),
        ("t,i,j,stop\n2024-01-31 10:00,a,b,3\n", None, "'stop' is not used"),
        ("t,i,j\n0,a,NA\n1,a,b\n", None, "'NA' was read as an individual"),
    ],
)
def test_what_changes_the_meaning_is_said(text, columns, words):
    assert re.search(words, str(read_contacts(io.StringIO(text), 1, columns=columns).summary))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("5,3,a,b\n5,6,a,b\n5,7", "line 2: 'end' is '3', before the contact's start"),
        ("2024-01-31 10:00,11:00", "times of different kinds"),
    ],
)
def test_bad_end(row, words):
    with pytest.raises(ReadError, match=words):
        counts(f"start,end,i,j\n{row},a,b\n", 1)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("contact_time,day", ["0,30", "40000,30", "90000,31", "180000,1"]),
        ("DAY,Timestamp", ["Mon,0", "Mon,40000", "Tue,90000", "Wed,180000"]),
        ("date,time", ["1970-01-01,0", "1970-01-01,40000", "1970-01-02,90000", "1970-01-03,180000"]),
        ("day,time", ["1970-01-01,0:00", "1970-01-01,11:00", "1970-01-02,1:00", "1970-01-03,2:00"]),
        ("time,day", ["0:00,0", "11:00,0", "1:00,1", "2:00,2"]),
        ("day,month,year,hour", ["31,1,2024,0", "31,1,2024,11", "1,2,2024,1", "2,2,2024,2"]),
        ("year,month,day,time", ["2024,1,31,0:00", "2024,1,31,11:00", "2024,2,1,1:00", "2024,2,2,2:00"]),
        ("day,travel_time", ["0,5", "0,90", "86400,7", "172800,80"]),
    ],
)
def test_a_coarse_day_does_not_hide_the_real_time(header, rows):
    assert counts(f"{header},id1,id2\n" + "".join(f"{row},a,b\n" for row in rows), 86400) == [2, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        "t,i,j\n0,1,\n5,2,3\n9,,4\n",
        "t,i,j\n0,1\n5,2,3\n9,4\n",
        "t i j\n0 1\n5 2 3\n9 4\n",
        "t,i,j\n0,1,\n5,2,3.0\n9,4,\n",
    ],
)
def test_a_row_with_no_partner_counts_its_individual_and_its_time(text):
    contacts = read_contacts(io.StringIO(text), 4)
    assert (contacts.labels, contacts.edge_index.tolist()) == (("1", "2", "3", "4"), [[1], [2]])
    assert contacts.weights.to_dense().tolist() == [[0], [1], [0]]


def test_users_and_items():
    assert read_contacts(io.StringIO(",u,i,ts,label,idx\n0,1,2,5.0,0,1\n1,2,3,6.0,0,2\n"), 1).labels == ("1", "2", "3")
    apart = read_contacts(io.StringIO("item_id,user_id,timestamp\n0,0,5\n1,0,6\n"), 1)
    assert (apart.labels, apart.edge_index.tolist()) == (("user 0", "item 0", "item 1"), [[0, 0], [1, 2]])
