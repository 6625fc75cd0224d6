import io

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from diffzag.io import ReadError, read_field

READINGS = [[1.5, 2, 3, 4], [5, 6.5, 7.5, 8.5], [9.5, 10.5, 11.5, 12]]
BODY = "1.5,2,3,4\n5,6.5,7.5,8.5\n9.5,10.5,11.5,12\n"
NAMED = "a,b,c,d\n" + BODY
LINKS = [[0, 1], [1, 2]]
MATRIX = "1,0.5,0,0\n0,1,0,0\n0,2,1,0\n0,0,0,1\n"


def read(table, graph, **options):
    table, graph = (io.StringIO(part) if isinstance(part, str) else part for part in (table, graph))
    return read_field(table, graph=graph, **options)


@pytest.mark.parametrize(
    "graph",
    [
        "from,to\na,b\nc,b\nb,a\nd,d\n",
        "Weight;TARGET;SOURCE\n1;a;b\n2;c;b\n",
        "a b\nb c\n",
        "from,to\nA,B\nB,c\n",
        MATRIX.replace("\n", ",\n"),
        "Links of the site\na,b\nb,c\n",
        "one,other\na,b\nb,c\n",
        ",0,1\n0,a,b\n1,b,c\n",
        "a,b\nb,c\nc,elsewhere\n",
        "0,1,0.5\n1,2,0.5\n",
        "1,2\n2,3\n4,4\n",
        MATRIX,
        MATRIX.replace(",", " "),
        "a,b,c,d\n" + MATRIX,
        ",d,c,b,a\nb,0,1,0,1\na,0,0,1,0\nc,0,0,1,0\nd,,,,\n",
        ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,0\n2,0,1,0,0\n3,0,0,0,0\n",
        np.loadtxt(io.StringIO(MATRIX), delimiter=","),
        torch.tensor([[0, 1, 2], [1, 2, 1]]),
        [("a", "b"), ("b", "c")],
        pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]}),
    ],
    ids=lambda graph: graph[:20] if isinstance(graph, str) else type(graph).__name__,
)
def test_ways_to_give_the_links(graph):
    field = read(NAMED, graph)
    assert (field.values.tolist(), field.labels, field.edge_index.tolist()) == (READINGS, tuple("abcd"), LINKS)
    assert field.complex().cells == [(0,), (1,), (2,), (3,), (0, 1), (1, 2)]
    assert "there is no link to 'd'" in str(field.summary)


def beside(header, cells):
    return header + "\n" + "".join(f"{cell},{row}\n" for cell, row in zip(cells, BODY.split(), strict=True))


@pytest.mark.parametrize(
    ("table", "labels", "times"),
    [
        (BODY, "0123", [0, 1, 2]),
        ("7,3,5,4\n" + BODY, "7354", [0, 1, 2]),
        (('7.0,3e0,"5,000",4\n' + BODY).replace("\n", ",\n"), ["7", "3", "5000", "4"], [0, 1, 2]),
        (beside("Time (s),7,3,5,4", [5, 10, 20]), "7354", [5, 10, 20]),
        (beside(",0,1,2,3", [5, 10, 20]), "0123", [5, 10, 20]),
        (beside("Zeit,a,b,c,d", ["1970-01-01", "1970-01-02", "1970-01-03"]), "abcd", [0, 86400, 172800]),
        (beside("", ["1970-01-01", "1970-01-02", "1970-01-03"]), "0123", [0, 86400, 172800]),
        (beside("site,t,a,b,c,d", ["x,1", "x,2", "x,3"]), "abcd", [1, 2, 3]),
        (pd.DataFrame(READINGS[::-1], pd.to_datetime([3, 2, 1], unit="s"), [*"abcd"]), "abcd", [1, 2, 3]),
        (pd.DataFrame(READINGS), "0123", [0, 1, 2]),
        (np.array(READINGS), "0123", [0, 1, 2]),
        (xr.DataArray(np.transpose(READINGS), {"station": [*"abcd"], "time": [1, 2, 4]}), "abcd", [1, 2, 4]),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_ways_to_give_the_readings(table, labels, times):
    field = read(table, MATRIX)
    assert (field.values.tolist(), field.labels, field.times.tolist()) == (READINGS, tuple(labels), times)


def test_numbers_that_name_sensors_are_not_their_places():
    assert read("3,2,1,0\n" + BODY, "3,2\n2,1\n").edge_index.tolist() == LINKS
    assert read("30,20,10,5\n" + BODY, "30,20\n20,10\n").edge_index.tolist() == LINKS
    assert read("4,9,2,7\n1,5,3,8\n6,2,2,1\n", MATRIX).values.shape == (3, 4)


def test_missing_readings_stay_outside_also_below():
    field = read("a,b\n1,\nNA,4\n", "a,b\n", below=True)
    assert field.inside.tolist() == [[True, False], [False, True]]
    assert field.values.tolist() == [[-1, -1e100], [-1e100, -4]]


@pytest.mark.parametrize(
    ("table", "graph", "words"),
    [
        (NAMED, "p,q\nq,r\nr,s\n", "but the sensors are 'a', 'b'"),
        (NAMED, "0,1\n1,7\n", "but the sensors are"),
        (NAMED, "1,0,0,0,0\n" * 5, "the matrix has 5 rows, and there are 4 sensors"),
        (NAMED, "a\nb\n", "expected a list of pairs"),
        ("a,a\n1,2\n", "0,1\n", "several columns are called 'a'"),
        ("t,a,b\n0,1,2\n0,3,4\n", "a,b\n", "line 3: this row has the same time as line 2"),
        ("a,b\n1,2\n3,high\n", "a,b\n", "line 3: 'b' is 'high'"),
        (NAMED[:-6], MATRIX, "incomplete"),
        (np.zeros((2, 4, 3)), MATRIX, "3 channels or quantities"),
        (np.zeros((2, 3, 4, 5)), MATRIX, "graph= needs frames × sensors"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusal(table, graph, words):
    with pytest.raises(ReadError, match=words):
        read(table, graph)
