"""Numbers the copies of cells as generators of a `Quotient`, in the order in which relations first use them.

The copies that are present in the last frame come first, after as many *labels*. Elimination takes the highest
generator, so a class is a cycle of the last frame exactly if it reduces to those. A label later names such a class.

In degree 1, the copies of a spanning forest are left out. Every relation and every class is a cycle of the graph that
ignores time, and a cycle is determined by its edges outside a forest. That keeps the sums short.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.cuts.relations import Relations
from diffzag.engine.cuts.window import FREE, Window
from diffzag.engine.jit import Ints, Longs, borrowed, part, signed, step, unsigned
from diffzag.engine.pairing.graph.forest import find_root

_UNSEEN = -2
_IN_FOREST = -1


class Generators(NamedTuple):
    window: Window
    relations: Relations
    degree: int
    labels: int  # The generators below this number are labels, and those below twice as much are of the last frame.
    of_copy: Ints
    parent: Ints  # The forest, as a union-find structure on the vertices.
    next_number: Longs  # (1,)


@part
def number_last_frame(window: Window, relations: Relations, degree: int, copies: int) -> Generators:
    """Return the numbering with the copies of the last frame in it. There will be at most `2 * labels + copies`."""
    last = window.cost.shape[1] - 1
    labels = 0
    for cell in range(window.bounds[degree], window.bounds[degree + 1]):
        labels += window.cost[cell, last] == FREE
    of_copy = np.empty(copies, np.int32)
    for copy in range(copies):
        of_copy[copy] = _UNSEEN
    parent = np.empty(window.bounds[1], np.int32)
    for vertex in range(len(parent)):
        parent[vertex] = vertex
    generators = Generators(window, relations, degree, labels, of_copy, parent, np.zeros(1, np.int64))
    generators.next_number[0] = labels
    _number_frame(generators, last, np.empty(1, np.int32))
    generators.next_number[0] = 2 * labels
    return generators


@part
def _number_frame(generators: Generators, frame: int, scratch: Ints) -> None:
    generators, scratch = borrowed((generators, scratch))
    window = generators.window
    for cell in range(window.bounds[generators.degree], window.bounds[generators.degree + 1]):
        if window.cost[unsigned(cell), frame] == FREE:
            append_copy(generators, cell, frame, scratch, 0)


@step
def append_copy(generators: Generators, cell: int, frame: int, terms: Ints, count: int) -> int:
    """Append the generator of a cell at a frame to `terms`, unless it is left out. Return the new count."""
    window = generators.window
    copy = unsigned(generators.relations.copy_of[unsigned(cell - window.bounds[generators.degree]), unsigned(frame)])
    if generators.of_copy[copy] == _UNSEEN:
        one = other = 0
        if generators.degree == 1:
            one = signed(find_root(generators.parent, window.faces[cell, 0]))
            other = signed(find_root(generators.parent, window.faces[cell, 1]))
        if one != other:
            generators.parent[max(one, other)] = min(one, other)
            generators.of_copy[copy] = _IN_FOREST
        else:
            generators.of_copy[copy] = generators.next_number[0]
            generators.next_number[0] += 1
    terms[unsigned(count)] = generators.of_copy[copy]
    return count + (generators.of_copy[copy] >= 0)


@step
def write_relation(generators: Generators, relation: int, terms: Ints) -> int:
    """Write the generators whose sum a relation makes zero, and return their number."""
    window = generators.window
    cell = generators.relations.cell[unsigned(relation)]
    frame = generators.relations.frame[unsigned(relation)]
    count = 0
    if cell < window.bounds[generators.degree + 1]:
        for side in range(2):
            count = append_copy(generators, cell, frame + side, terms, count)
    else:
        for side in range(window.faces.shape[1]):
            if window.faces[unsigned(cell), side] >= 0:
                count = append_copy(generators, window.faces[unsigned(cell), side], frame, terms, count)
    return count
