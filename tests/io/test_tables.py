"""Every way of saving a table gives what the clean file gives, or an error that names the cause."""

import bz2
import gzip
import io
import lzma
import pickle
import unicodedata
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diffzag.io import Dialect, ReadError, read_contacts, read_points, read_trajectories

HEADER = ["time", "source", "target", "weight"]
ROWS = [["0", "NA", "null", "1.5"], ["10", "007", "7", "2"], ["10", "Zoë", "NA", "0.25"], ["30", "7", "null", "1200"]]
EXPECTED = {(0, "NA", "null"): 1.5, (10, "007", "7"): 2, (10, "NA", "Zoë"): 0.25, (30, "7", "null"): 1200}


def table(rows=(HEADER, *ROWS), separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def read(data, columns=None, **dialect):
    stream = io.StringIO(data, newline="") if isinstance(data, str) else io.BytesIO(data)
    return read_contacts(stream, 10, columns=columns, dialect=Dialect(**dialect))


def entries(contacts):
    pairs = [sorted(contacts.labels[v] for v in edge) for edge in contacts.edge_index.T.tolist()]
    stored = zip(contacts.weights.indices().T.tolist(), contacts.weights.values().tolist(), strict=True)
    return {(contacts.times[frame].item(), *pairs[edge]): weight for (frame, edge), weight in stored}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


CLEAN = table()
TYPED = [HEADER, *([int(t), i, 7 if j == "7" else j, float(w)] for t, i, j, w in ROWS)]
VARIANTS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip with clutter": zipped(**{"a/data.csv": CLEAN, "__MACOSX/._data.csv": "x", "README.txt": "hello"}),
    "workbook": workbook(data=TYPED),
    "workbook with notes and a title": workbook(
        notes=[["hello"]], data=[[], ["Study"], [], *([None, *r] for r in TYPED)]
    ),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": table(separator=";").replace(".", ","),
    "tabs and decimal commas": table(separator="\t").replace(".", ","),
    "spaces and decimal commas": table(separator=" ").replace(".", ","),
    "thousands points": table(separator=";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands spaces": table(separator=";").replace(".", ",").replace("1200", "1\xa0200,0"),
    "bars": table(separator="|"),
    "aligned spaces": table([[cell.rjust(8) for cell in row] for row in (HEADER, *ROWS)], " "),
    "aligned tabs": table(separator="\t").replace("NA\t", "NA\t\t").replace("\t7\t", "\t7\t\t"),
    "spaces around separators": table(separator=" , "),
    "quotes": table([[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)], ", "),
    "quotes and spaces": table([[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)], " "),
    "comments": "# it's a \"study\n% more\n" + CLEAN.replace("\n10,Z", "\n  # 20,a,b,1\n10,Z"),
    "comment after a row": CLEAN.replace("1.5", "1.5  # checked, twice"),
    "commented header": "# " + table(separator=" "),
    "title": "Contacts, week 3\nExported,2024-01-31\n\n" + CLEAN,
    "title above spaces": "2024 contacts, by day\n" + table(separator=" "),
    "title shaped like a row": "2024 field study 3\n" + table(separator=" "),
    "units": table([HEADER, ["s", "", "", "[kg]"], *ROWS]),
    "units in names": table([["Time (s)", "SRC", "dst", "Weight [kg]"], *ROWS], " "),
    "blank rows": CLEAN.replace("\n10,Z", '\n\n,,,\n  \n"","","",""\n10,Z') + ",,,\n",
    "declared separator": "sep=;\n" + table(separator=";"),
    "separator after each row": table(end=",\n"),
    "separator after each data row": table([HEADER]) + table(ROWS, end=",\n"),
    "extra columns": table([["n", *HEADER, "note"], *(["1", *row, '"a; b,\n# c"'] for row in ROWS)]),
    "inch marks": table([[*HEADER, "note"], *([*row, '5" disk'] for row in ROWS)]),
    "row numbers of R": table([HEADER, *([f'"{k + 1}"', *row] for k, row in enumerate(ROWS))], " "),
    "reversed columns": table([row[::-1] for row in (HEADER, *ROWS)]),
    "reversed rows": table([HEADER, *ROWS[::-1]]),
    "joined files": table([HEADER, *ROWS[:2]]) + "\ufeff" + table([HEADER, *ROWS[2:]]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_reads_like_the_clean_file(name):
    contacts = read(VARIANTS[name])
    assert entries(contacts) == EXPECTED
    assert contacts.labels == ("007", "7", "NA", "Zoë", "null")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (None, "t,i,j,w"),
        (None, ["time", "source", "target", "weight"]),
        (["Start", "Who", "Whom", "Seconds"], "t,i,j,w"),
        (["Start", "Who", "Whom", "Seconds"], "j=whom, i=Who,t=Start,w=Seconds"),
        (["Start", "source", "target", "Seconds"], {"t": "Start", "w": "Seconds"}),
        (["target", "time", "weight", "source"], "t,i,j,w"),
    ],
)
def test_columns_option(header, columns):
    assert entries(read(table([header, *ROWS] if header else ROWS), columns)) == EXPECTED


def test_weight_can_be_left_out():
    for columns in ("w=_", "t,i,j,_", "t,i,j"):
        assert entries(read(CLEAN, columns)) == dict.fromkeys(EXPECTED, 1)


def test_data_frame_and_path(tmp_path):
    (tmp_path / "no extension").write_bytes(VARIANTS["gzip"])
    for source in (pd.DataFrame(ROWS, columns=HEADER), tmp_path / "no extension"):
        assert entries(read_contacts(source, 10)) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["José", "Müller"]),
        ("cp1250", ["Łukasz", "Michał"]),
        ("cp1251", ["Нина Петрова", "Владимир"]),
        ("cp932", ["さくら", "山田たろう"]),
    ],
)
def test_code_page_is_guessed_aloud(encoding, names):
    contacts = read(table([HEADER[:3], ["0", *names]]).encode(encoding))
    assert set(contacts.labels) == set(names)
    assert "Dialect(encoding=...)" in str(contacts.summary)


def test_options_override_guesses():
    assert read("0:Œuf:b\n".encode("mac_roman"), separator=":", encoding="mac_roman").labels == ("b", "Œuf")
    ambiguous = "t\ti\tj\tw\n0\ta\tb\t1,234\n"
    assert entries(read(ambiguous, decimal=",")) == {(0, "a", "b"): 1.234}
    assert entries(read(ambiguous, decimal=".")) == entries(read(ambiguous.replace("1,234", "1234")))
    assert entries(read(ambiguous.replace("\t", ";"))) == {(0, "a", "b"): 1.234}
    assert read("t;i;j\n750;a;b\n2.500;a;b\n", decimal=",").times[-1] == 2500
    assert entries(read(workbook(one=TYPED[:2], two=TYPED), entry="two")) == EXPECTED
    assert entries(read(zipped(a="", b=CLEAN), entry="b")) == EXPECTED


def test_workbook_dates():
    rows = [HEADER[:3], [datetime(1970, 1, 2), "a", "b"], [datetime(1970, 1, 2, 0, 0, 25), "a", "b"]]
    assert entries(read(workbook(data=rows))) == {(86400, "a", "b"): 1, (86420, "a", "b"): 1}


def test_identifier_that_starts_like_a_comment():
    contacts = read('i,j,t\n#lost,a,0\n"#kept",a,0\na,#also,0\n')
    assert contacts.labels == ("#also", "#kept", "a")
    assert "'#lost,a,0' was taken as a comment" in str(contacts.summary)


def test_summary_accounts_for_every_line():
    summary = read("Study\n# note\nt,i,j,room\n0,a,b,x\n\n5,a,a,y\nt,i,j,room\n20,A,b,z\n").summary
    assert +summary.ignored == dict.fromkeys(
        ["titles or units", "comments", "blank", "repeated header", "contacts with oneself"], 1
    )
    assert summary.facts["rows"] == "3"
    assert summary.facts["columns"] == "t = 't', i = 'i', j = 'j'; not used: 'room'"
    assert "'A' and 'a' are two individuals" in str(summary)


@pytest.mark.parametrize(
    ("data", "line", "words"),
    [
        ("# c\n\nt,i,j\n0,a,b\n\nsoon,a,b\n1,a,b\n", 6, "'soon', not a number"),
        ("t,i,j\nsoon,a,b\n1,a,b\n2,a,b\n", 2, "'soon'"),
        ("soon,a,b\n1,a,b\n2,a,b\n", 1, "'soon'"),
        ("0,5,b\n???\n1,a,b\n2,a,b\n3,a,b\n", 2, "'???'"),
        ("0 a\n1 a b\n2 a b\n", 1, "expected 3 fields, found 2"),
        ("t,i,j\n0,a,b\n1,,\n2,a,b\n", 3, "'i' and 'j' are empty"),
        ("t,i,j\n0,a,b\n1,a,b\n2,a", 4, "incomplete"),
        ("t,i,j\n0,a,b\n,a,b\n", 3, "'t' is empty"),
        ("t,i,j\n0,a,b\ninf,a,b\n1,a,b\n", 3, "not a finite number"),
        ("t,i,j\n0,a,b\n1_0,a,b\n", 3, "not a number"),
        ("t,i,j\n0,a,b\n#N/A,a,b\n", 3, "#N/A"),
        ("t,i,j\n0,Doe, J,b\n1,a,b\n2,a,b\n", 2, "expected 3 fields, found 4"),
        ("0 a b X\n1 a X\n2 a b X\n", 2, "expected 4 fields, found 3"),
        ('t,i,j\n0,"a\nb",c\nx,a,b\n1,a,b\n', 4, "'x'"),
        ('t,i,j\n0,"a,b\n1,a,b\n2,a,b\n', 2, "never closed"),
        ("t,i,j,w\n0,a,b,1\n1,a,b,NaN\n", 3, "'w' is 'NaN'"),
        ("t,i,j\n0,a,b\n1,a,b\nTotal,,\n", 4, "'Total'"),
        ("t\ti\tj\tw\n0\ta\tb\t1,234\n", 2, "Dialect(decimal=',')"),
        ("t;i;j\n750;a;b\n2.500;a;b\n", 3, "Dialect(decimal=',')"),
        ("t,i,j\n0,Zoë,Léa\n".encode() + "1,Zoë,b\n".encode("cp1252"), 3, "Dialect(encoding=...)"),
        (workbook(data=[[], HEADER, [0, "a", "b", 1], [], [1, "a", "b", "#DIV/0!"]]), 5, "not a number"),
        ('day,contact_time,i,j\n1,"2,380",a,b\n1,"3,180",a,b\n', 2, "Dialect(decimal=',')"),
        ("t,i,j\n0,a,\n1,b,\n", None, "no row has an identifier in both"),
        ("time,id,x,y\n0,a,1,2\n", None, "read the file as trajectories"),
        ("i,j,t\na,b,2024-01-31\na,b,2024-01-31\na,b,2024-0", 4, "may have been cut short"),
        ("", None, "empty"),
        ("t,i,j\n", None, "no rows"),
        ("# only\n", None, "only comments"),
        ("a,b\nc,d\n", 2, "expected 3 columns"),
        ("t,i,j,j\n0,a,b,c\n", None, "2 columns are called 'j'"),
        ("time,date,i,j\n0,1,a,b\n", None, "which column is time is ambiguous"),
        ("stamp,who,whom\n0,a,b\n", None, "columns='t=NAME,i=NAME,j=NAME'"),
        ('{"edges": [[0, 1]]}', None, "JSON"),
        (bytes(range(256)) * 4, None, "binary"),
        (pickle.dumps(ROWS), None, "never loaded"),
        (VARIANTS["gzip"][:-12], None, "damaged"),
        (VARIANTS["workbook"][:-50], None, "damaged"),
        (zipped(a=CLEAN, b=CLEAN), None, "Dialect(entry='a')"),
        (workbook(a=TYPED, b=TYPED), None, "Dialect(entry='a')"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_fault_is_named_with_its_line(data, line, words):
    with pytest.raises(ReadError) as caught:
        read(data)
    assert words in str(caught.value)
    assert caught.value.line == line
    assert line is None or f"line {line}:" in str(caught.value)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("t,i", "j is missing"),
        ("t,i,i,j", "given twice"),
        ("t,i,k", "'k' is not a role"),
        ("t=time,i", "not both"),
        ("t=begin", "'begin'"),
        ("i=source,j=source", "two roles"),
        ("t,i,j,_,w", "expected 5 columns"),
    ],
)
def test_bad_columns_option(columns, words):
    with pytest.raises(ValueError, match=words):
        read(CLEAN, columns)


@pytest.mark.parametrize("option", ["separator", "decimal", "encoding", "date_format", "timezone"])
def test_bad_dialect(option):
    with pytest.raises(ValueError, match="nonsense"):
        Dialect(**{option: "nonsense"})


NAMES = st.text(st.sampled_from("ab7 ,;|\t\"'#%=ë\n"), min_size=1, max_size=6).filter(lambda s: s == s.strip())


@settings(max_examples=100)
@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_any_quoted_label_survives(pairs, separator):
    frame = pd.DataFrame([(10 * k, i, j) for k, (i, j) in enumerate(pairs)], columns=["t", "i", "j"])
    contacts = read(frame.to_csv(index=False, sep=separator, quoting=2))
    assert entries(contacts) == {(10 * k, *sorted(pair)): 1 for k, pair in enumerate(pairs) if pair[0] != pair[1]}


PIECES = ["t", "i", "j", "id", "x", "y", "1", "2.5", "a", "2024-01-13", "1/2/24", "10:30", *',,;\t "#\n\n\n']


@settings(max_examples=100)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_garbage_is_read_or_refused_by_name(text):
    for reader in (lambda stream: read_contacts(stream, 1e6), read_trajectories, read_points):
        try:
            summary = reader(io.StringIO(text)).summary
        except ReadError as error:
            summary = error
        assert str(summary).startswith("stream")
