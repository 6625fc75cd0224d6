"""A guess that the data contradict is corrected, refused or pointed out, and a sound file gets no such note."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffzag.io import ReadError, read_contacts, read_field, read_points, read_trajectories

WALK = [
    (t, k, *xy)
    for t, frame in enumerate(np.random.default_rng(0).uniform(1, 9, (4, 5, 2)))
    for k, xy in enumerate(frame)
]


def table(header, rows):
    return io.StringIO("".join(",".join(map(str, row)) + "\n" for row in ([header] if header else []) + list(rows)))


def tracks(header, rows, **options):
    return read_trajectories(table(header.split(), rows), **options)


def notes(result):
    return "\n".join(result.summary.notes)


def clock(minutes):
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def test_a_sound_table_has_no_note():
    assert notes(tracks("t id x y", [*WALK, *((t, "nest", 0, 0) for t in range(4))])) == ""
    assert notes(tracks("t id x y z", [(*row, 0) for row in WALK])) == ""
    assert notes(tracks("t x1 y1 x2 y2", [(t, x, y, x + 0.1, y) for t, (*_, x, y) in enumerate(WALK)])) == ""
    assert notes(read_contacts(table([*"tij"], [(t, t % 5, t % 7) for t in range(30)]), 5)) == ""


def test_a_constant_coordinate():
    rows = [(t, k, x, 0, y) for t, k, x, y in WALK]
    assert "column 4 is 0 in every row" in (note := notes(tracks("", rows, columns="t,id,x,y")))
    assert "columns='t,id,x,_,y'" in note
    assert "columns='x=y,y=h'" in notes(tracks("t id y x h", rows))
    assert "'y' is 0 in every row" in notes(read_points(table("xy", [row[2:4] for row in rows])))


@pytest.mark.parametrize("other", [lambda x, y: (6e6 + x, 2e6 + y), lambda x, y: (30 * y - 4 * x, 30 * x + 4 * y)])
def test_one_place_in_two_systems(other):
    rows = [(t, k, x, y, *other(x, y)) for t, k, x, y in WALK]
    found = tracks("t car_id road_x road_y map_x map_y", rows, columns="id=car_id")
    assert "columns='id=car_id,x=road_x,y=road_y'" in notes(found)


@pytest.mark.parametrize("words", [["CONN"], ["CONN", "DISC"]])
def test_a_keyword_is_no_person(words):
    rows = [(t, words[t % len(words)], t % 7, t % 6, ["up", "down"][t % 2]) for t in range(30)]
    found = notes(read_contacts(table([], rows), 5))
    assert "holds only 'CONN'" in found
    assert "columns='t,_,i,j'" in found
    assert "column 5 is not used, so a row that ends a link" in found


def test_a_label_that_is_taken_for_the_identifier():
    assert "'label' was taken as the identifier" in notes(tracks("t label x y", WALK))
    assert notes(tracks("t label x y", WALK, columns="id=label")) == ""


def test_a_lane_is_no_identifier():
    assert tracks("t lane_id car_id x y", [(t, k % 2, k, x, y) for t, k, x, y in WALK]).labels == tuple("01234")


@given(
    st.integers(13 * 60, 24 * 60 - 1),
    st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)).map(sorted), max_size=3),
    st.booleans(),
)
def test_times_of_day_run_through_midnight(start, spans, by_time):
    rows = [
        (start + 60 * hour, k) for k, (first, last) in enumerate([(0, 11), *spans]) for hour in range(first, last + 1)
    ]
    rows = sorted(rows) if by_time else rows
    expected = tracks("t id x y", [(60 * t, k, t, k) for t, k in rows])
    found = tracks("t id x y", [(clock(t), k, t, k) for t, k in rows])
    assert found.times.tolist() == expected.times.tolist()
    np.testing.assert_array_equal(found.points, expected.points)
    contacts = read_contacts(table([*"tij"], [(clock(t), k, "z") for t, k in rows]), "1h")
    assert contacts.weights.to_dense().tolist() == expected.present.tolist()


def test_days_of_contacts_in_which_no_pair_meets_twice():
    rows = [(clock(60 * hour), f"a{hour}", f"b{hour}") for hour in range(20, 47)]
    assert read_contacts(table([*"tij"], rows), "1h").times.tolist() == [3600 * hour for hour in range(20, 47)]


def test_each_individual_has_the_same_night():
    rows = [(clock(60 * hour), k, hour, k) for k in range(3) for hour in range(18, 33)]
    assert tracks("t id x y", rows).times.tolist() == [3600 * hour for hour in range(18, 33)]


def test_several_midnights_and_other_tables():
    minutes = list(range(20 * 60, 80 * 60, 300))
    seconds = [60 * t for t in minutes]
    assert tracks("t id x y", [(clock(t), k, t, k) for t in minutes for k in (0, 1)]).times.tolist() == seconds
    assert tracks("t x1 y1 x2 y2", [(clock(t), t, 0, t, 1) for t in minutes]).times.tolist() == seconds
    assert (
        read_field(table([*"tab"], [(clock(t), t, t) for t in minutes]), graph=[("a", "b")]).times.tolist() == seconds
    )
    lasting = read_contacts(table(["start", "end", "i", "j"], [("23:50", "00:20", "a", "b")]), "10min")
    assert lasting.weights.to_dense().tolist() == [[1]] * 3


@pytest.mark.parametrize("second", [range(0, 24), range(6, 21), range(0, 5)])
def test_one_whole_day_after_another_is_one_day(second):
    rows = [(f"{hour}:00", k, hour, k) for k, hours in enumerate([range(24), second]) for hour in hours]
    assert tracks("t id x y", rows).times.tolist() == [3600 * hour for hour in range(24)]


def test_a_night_out_of_order_is_pointed_out():
    found = tracks("t id x y", [(f"{hour}:00", "a", hour, 1 + hour) for hour in (23, 1, 22, 0, 21, 20)])
    assert found.times[-1] == 23 * 3600
    assert "if they pass midnight" in notes(found)


@pytest.mark.parametrize(
    ("axes", "stand_in"), [("x y", "??"), ("x y", "--"), ("lon lat", (181, 91)), ("lon lat", (-999, -999))]
)
def test_stand_ins_are_absences(axes, stand_in):
    found = tracks(f"t id {axes}", [(0, 0, *stand_in), *WALK[1:]])
    np.testing.assert_array_equal(found.points, tracks(f"t id {axes}", WALK[1:]).points)


@pytest.mark.parametrize("value", [0, -1, -9999])
def test_likely_stand_ins_in_the_plane_are_pointed_out(value):
    assert f"exactly ({value}, {value})" in notes(tracks("t id x y", [(0, 0, value, value), *WALK[1:]]))


@pytest.mark.parametrize("columns", [None, "i,j,t"])
@pytest.mark.parametrize(("name", "extra"), [("list_of_features", [1, 2]), ("readings", [0.5, 1, 2])])
def test_the_last_name_may_cover_many_columns(name, extra, columns):
    rows = [(0, 1, 0, *extra), (1, 1, 5, *extra)]
    found = read_contacts(table(["user_id", "item_id", "time", name], rows), 5, columns=columns)
    assert (found.labels, found.edge_index.tolist()) == (("user 0", "user 1", "item 1"), [[0, 1], [2, 2]])


def test_decimal_commas_are_not_taken_for_further_columns():
    with pytest.raises(ReadError, match="expected 5 fields, found 8"):
        tracks("t id x y speed", [(t, "a", "1,5", "2,5", "0,5") for t in range(3)])


def test_a_bipartite_graph_keeps_its_sides_apart():
    assert read_contacts(io.StringIO("% bip positive\n1 1 1 0\n2 1 1 9\n"), 5).labels == ("left 1", "left 2", "right 1")


@pytest.mark.parametrize("cell", ["10²", "1½", "10⁻³", "①", "1₂"])
def test_raised_digits_and_fractions_are_no_numbers(cell):
    with pytest.raises(ReadError, match=f"line 2: 'x' is '{cell}', not a number"):
        tracks("t id x y", [(0, "a", cell, 1)])


def test_wide_digits_are_numbers():
    assert tracks("t id x y", [(0, "a", "\uff11\uff0e\uff15", "−2")]).points.tolist() == [[[1.5, -2]]]
