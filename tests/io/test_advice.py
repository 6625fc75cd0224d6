"""Every option that an error or a note suggests works, as a flag of the command and as an argument in Python."""

import io
import pickle
import re
import shlex
import warnings

import numpy as np
import pytest

from diffzag import io as readers
from diffzag.cli import main
from diffzag.io import Dialect, ReadError, Summary, advice

RNG = np.random.default_rng(0)
WALK = [(t, k, *RNG.uniform(1, 9, 2).round(2)) for t in range(6) for k in range(5)]
MEETINGS = [(10 * t, t % 7, (t + 1 + t % 3) % 7) for t in range(30)]
FILM = RNG.random((3, 9, 9, 3))


def walk(header, row):
    return (
        header
        + "\n"
        + "".join(row.format(t=t, k=k, x=x, y=y, far=x + 1e6, late=100 * t + k) + "\n" for t, k, x, y in WALK)
    )


def meetings(header, row):
    return header + "\n" + "".join(row.format(t=t, i=i, j=j, day=1 + t // 100) + "\n" for t, i, j in MEETINGS)


# Each has the command, the options that are given at first, and the file.
CASES = {
    "two times": ("trajectories", {}, walk('frame,"Time, in s",time (s),id,x,y', "{t},0,{t}.5,{k},{x},{y}")),
    "two identifiers": ("trajectories", {}, walk("t,tag_id,animal id,bird_id,x,y", "{t},a{k},,b{k},{x},{y}")),
    "two systems": ("trajectories", {}, walk("t,car_id,a_x,a_y,b_x,b_y", "{t},{k},{x},{y},{far},{y}")),
    "a height second": ("trajectories", {}, walk("", "{t} {k} {x} 0 {y} {x} 0")),
    "a constant y": ("trajectories", {"columns": "t,id,x,y"}, walk("", "{t} {k} {x} 0 {y}")),
    "a name first": ("trajectories", {}, walk("", "p{k} {t} {x} {y} {y} {x}")),
    "a name last": ("trajectories", {}, walk("", "{x} {y} {t} p{k}")),
    "an empty z": (
        "trajectories",
        {"columns": "t=when"},
        walk("when,t,id,x,y,z", "{t},0,{k},{x},{y},{k}") + "9,0,0,1,1,\n",
    ),
    "body height": ("trajectories", {}, walk("", "{t} {k} {x} {y} 1.{k}")),
    "altitude": ("trajectories", {}, walk("t,label,x,y,alt (m)", "{t},{k},{x},{y},{k}")),
    "metres as degrees": ("trajectories", {}, walk("t,id,lon,lat", "{t},{k},{far},{y}")),
    "swapped degrees": ("trajectories", {}, walk("t,id,lon,lat", "{t},{k},{x},10{y}")),
    "unused degrees": ("trajectories", {"columns": "x=a,y=b,z=_"}, walk("t,id,a,b,lon,lat", "{t},{k},{x},{y},{x},{y}")),
    "clocks": ("trajectories", {}, walk("t,id,x,y", "{late},{k},{x},{y}")),
    "a long step": ("trajectories", {"every": "50"}, walk("t,id,x,y", "{t},{k},{x},{y}")),
    "a step with a unit": ("trajectories", {"every": "1s"}, walk("t,id,x,y", "{t},{k},{x},{y}")),
    "a gap": ("trajectories", {"every": "1"}, walk("t,id,x,y", "{t},{k},{x},{y}") + "99,0,1,1\n"),
    "likelihoods": ("trajectories", {}, walk("t,a_x,a_y,a_p,b_x,b_y,b_p", "{late},{x},{y},0.{k}5,{y},{x},1")),
    "a box": ("trajectories", {}, '2\nLattice="99 0 0 0 99 0 0 0 99"\nC 0 0 0\nC 1 1 1\n' * 2),
    "no window": ("contacts", {}, meetings("t,i,j", "{t},{i},{j}")),
    "a short window": ("contacts", {"window": "1e-9"}, "t,i,j\n1700000000,a,b\n1700000000.001,b,c\n"),
    "no header": ("contacts", {}, meetings("", "a{i} b{j} {day} {t}")),
    "a keyword": ("contacts", {"window": "50"}, meetings("", "{t} CONN {i} {j}")),
    "counts": ("contacts", {"window": "50"}, meetings("t,i,j,count,secs", "{t},{i},{j},{day},{day}")),
    "a negative duration": ("contacts", {"window": "50", "columns": "t,i,j,duration"}, meetings("", "{t},{i},{j},-1")),
    "day or month": ("contacts", {}, meetings("t,i,j", "0{day}/04/2024,{i},{j}")),
    "dates as numbers": ("contacts", {"window": "1"}, meetings("t,i,j", "2024010{day},{i},{j}")),
    "zones": ("contacts", {}, meetings("t,i,j", "2024-01-0{day} 10:00,{i},{j}") + "2024-01-09 10:00Z,1,2\n"),
    "a comma": ("contacts", {"window": "50"}, meetings("t i j w", "{t} {i} {j} 1,23{i}")),
    "two arrays": ("field", {}, {"a b": FILM[..., 0], "c": FILM[..., 1]}),
    "colours": ("field", {}, {"film": FILM}),
    "quantities": ("field", {"graph": "links"}, {"speeds": FILM[:, 0]}),
}
FLAG = re.compile(r"--([a-z-]+) ('[^']*'|[\d%.,]\S*?|\S*[=,]\S+?|dmy|mdy|UTC|file)(?=[,;]? |$)", re.MULTILINE)
KEYWORD = re.compile(r"\b(\w+)=('[^']*'|\d[\d.e+-]*)")
NEEDED = {"trajectories": {"radius": "3"}, "field": {"threshold": "0.5"}, "contacts": {}}


@pytest.fixture
def case(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, options, data = CASES[request.param]
    (tmp_path / "links").write_text("0,1\n")
    with open("input", "wb") as file:
        file.write(data.encode()) if isinstance(data, str) else np.savez(file, **data)
    return command, options


def follow(attempt, options, depth=0):
    """Try each suggestion of an attempt, and those that follow from an error. Return the number that were tried."""
    is_read, suggestions = attempt(options)
    suggestions = [pair for pair in suggestions if pair not in options.items()] if is_read else suggestions[-3:]
    assert is_read or (suggestions and depth < 3), options
    if is_read and depth:
        return 0
    return sum(
        1 + follow(attempt, options | {name: value}, depth + 1)
        for name, value in suggestions
        if options.get(name) != value
    )


@pytest.mark.filterwarnings("ignore:times near")
@pytest.mark.parametrize("case", CASES, indirect=True)
def test_suggested_flags_work(case, capsys):
    command, options = case

    def attempt(options):
        status = main([command, "input", *(f"--{name}={value}" for name, value in (NEEDED[command] | options).items())])
        lines = capsys.readouterr().err.splitlines()
        text = lines[-1] if status else "\n".join(line for line in lines if line.startswith("  note"))
        found = [(name, shlex.split(value)[0]) for name, value in FLAG.findall(text)]
        assert not status or any(options.get(name) != value for name, value in found), text
        return status == 0, found

    assert follow(attempt, options) > 0


@pytest.mark.parametrize("case", CASES, indirect=True)
def test_suggested_keywords_work(case):
    command, options = case

    def attempt(options):
        dialect = {name: value for name, value in options.items() if hasattr(Dialect, name)}
        others = {name: value for name, value in options.items() if name not in dialect}
        try:
            with warnings.catch_warnings(action="ignore"):
                result = getattr(readers, f"read_{command}")("input", dialect=Dialect(**dialect), **others)
            is_read, text = True, str(result.summary)
        except ReadError as error:
            is_read, text = False, str(error)
        assert not re.search(r"--[a-z]", text)
        found = [(name, eval(value)) for name, value in KEYWORD.findall(text)]
        assert is_read or any(options.get(name) != value for name, value in found), text
        return is_read, found

    assert follow(attempt, options) > 0


def test_a_program_may_spell_the_options_its_own_way():
    with advice.spelled(lambda name, value: f"data.{name}:{value}"), pytest.raises(ReadError, match=r"data\.window:5 "):
        readers.read_contacts(io.StringIO("t,i,j\n0,a,b\n10,b,c\n"))


@pytest.mark.parametrize(
    ("times", "dated"), [("dates in UTC, as seconds since 1970-01-01 UTC", True), ("frames", False)]
)
def test_a_summary_pickled_by_version_0_2_knows_its_dates(times, dated):
    summary = Summary("a", {"times": times})
    del vars(summary)["dated"]
    stored = pickle.dumps(summary, 0).replace(b"diffzag.io.report", b"diffzag.io._report")
    assert pickle.loads(stored) == Summary("a", {"times": times}, dated=dated)
