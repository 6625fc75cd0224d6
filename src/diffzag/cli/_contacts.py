"""`diffzag contacts`."""

from argparse import Namespace

import diffzag as dz
from diffzag.cli import _compute, _steps
from diffzag.cli._progress import stage
from diffzag.cli._steps import Result
from diffzag.io import Contacts
from diffzag.io.contacts import read_contact_rows
from diffzag.io.windows import MAX_FRAMES, parse_length, round_up


def run(args: Namespace, most_values: int | None) -> Result:
    """A table is always read whole."""
    if args.window is not None:
        parse_length(args.window)
    if (lowest := min(args.threshold)) < 0:
        raise ValueError(f"--threshold must not be negative, as pairs with no contact have 0; got {lowest:g}")
    dialect = _steps.dialect(args)
    rows = stage("reading", lambda: read_contact_rows(args.file, args.columns, dialect))
    if args.window is None:
        _steps.report(rows.summary)
    graph = stage("counting contacts", lambda: rows.in_windows(args.window))
    if len(graph.weights.values()) and graph.weights.values().max() <= lowest:
        graph.summary.notes.append(f"no pair's weight in a window is above {lowest:g}; lower --threshold")
    if max(args.dims) > 1 and not args.cliques:
        graph.summary.notes.append("a graph has no bars above degree 1 without --cliques")
    _steps.report(graph.summary)
    span = rows.span
    if len(graph.times) < 2:
        advice = f"--window {round_up(span / 50):.12g} would work" if span else "all contacts have the same time"
        raise ValueError(f"one window holds all the contacts, and bars need at least two frames; {advice}")

    def call(of: Contacts) -> tuple[_compute.Zigzag, _compute.Chunk]:
        fixed = {"edge_index": of.edge_index, "num_vertices": of.num_vertices, "cliques": args.cliques}
        zigzag = _compute.zigzag(args, dz.graph_zigzag, args.threshold, **fixed)
        return zigzag, {"frames": of.weights, "times": of.times}

    try:
        bars = _compute.barcode(args, *call(graph))
    except dz.TooManyCells as error:
        budget = min(args.max_cells, _steps.TRIAL_CELLS + graph.num_vertices + len(rows.times.values))
        shorter = [w for w in _steps.shrinking(graph.window) if w > span / MAX_FRAMES] if args.cliques else []
        window = _steps.first_that_fits(
            shorter, lambda w: _compute.Zigzag.at_once(*call(rows.in_windows(w)), max_cells=budget)
        )
        advice = "use a higher --threshold"
        if window is not None:
            advice = f"--window {window:.12g} would work"
        elif args.cliques and graph.num_vertices + len(graph.weights.values()) <= args.max_cells:
            advice = "it would work without --cliques"
        raise _steps.refusal(args, f"--window {args.window}", error, advice) from None
    picture = {"times": graph.times, "names": graph.labels}
    return Result(bars, graph.labels, graph.summary, _steps.by_label(graph.labels), picture.copy)
