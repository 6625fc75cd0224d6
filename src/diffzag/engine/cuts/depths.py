"""The cuts of one window in one degree.

The free relations are imposed first. The classes that span the window are then found, and each gets a label as its
name. The other relations follow in order of cost, and one that eliminates a label makes a cut.
"""

import numpy as np

from diffzag.engine.cuts.chains import list_chains
from diffzag.engine.cuts.generators import Generators, append_copy, number_last_frame, write_relation
from diffzag.engine.cuts.quotient import Quotient, impose, new_quotient, reduce, shortage, write_relation_of
from diffzag.engine.cuts.relations import list_relations, sort_by_cost
from diffzag.engine.cuts.window import FREE, Window
from diffzag.engine.jit import Ints, borrowed, part

_BLOCK = 64  # Relations whose terms are looked up together.


@part
def window_cuts(window: Window, degree: int, room: int, chains: bool) -> tuple[Ints, int]:
    """Return rows (cell, frame, owner), and the `shortage` of room, if any.

    The cuts come first, shallowest first, with the owner -1. A class that nothing kills has the cell -1. With `chains`,
    the other absent cells of each cut's chain follow, with the row of that cut as their owner.
    """
    relations, order, copies = list_relations(window, degree)
    generators = number_last_frame(window, relations, degree, copies)
    size = 2 * generators.labels + copies
    space = new_quotient(size, room)
    classes = new_quotient(size + window.bounds[degree], room)
    terms = np.empty(size + window.faces.shape[1] + 2, np.int32)
    imposed = np.empty(size + 1, np.int32)
    killers = np.empty(generators.labels + 1, np.int32)

    free, _ = _impose_all(generators, space, order[: relations.free], imposed, killers, 1)
    _impose_first_frame(generators, space, classes, terms)
    spanning = _label_classes(generators.labels, space, classes, terms)
    mortal = spanning - 1 if degree == 0 else spanning  # Nothing ever kills the last component.
    costly = order[relations.free :]
    count = killed = 0
    if mortal > 0:
        sort_by_cost(relations.cost, costly)
        count, killed = _impose_all(generators, space, costly, imposed[free:], killers, mortal)
    count += free

    links = np.empty((0, 2), np.int32)
    lacking = max(shortage(space), shortage(classes))
    if chains and killed and not lacking:
        links, lacking = list_chains(generators, classes, killers[:killed], imposed[:count], terms, room)
    found = np.empty((spanning + len(links), 3), np.int32)
    for row in range(len(found)):
        relation = killers[row] if row < killed else -1 if row < spanning else links[row - spanning, 0]
        found[row, 0] = relations.cell[relation] if relation >= 0 else -1
        found[row, 1] = relations.frame[relation] if relation >= 0 else -1
        found[row, 2] = -1 if row < spanning else links[row - spanning, 1]
    return found, lacking


@part
def _impose_all(
    generators: Generators, space: Quotient, order: Ints, imposed: Ints, killers: Ints, enough: int
) -> tuple[int, int]:
    """Impose relations in turn, until `enough` of them have eliminated a label.

    Those go into `killers`, and the ones that eliminate another generator into `imposed`. Return the size of each.
    """
    generators, space = borrowed((generators, space))
    owner = np.empty((_BLOCK, generators.window.faces.shape[1] + 3), np.int32)  # Terms, and then their number.
    block = borrowed(owner)
    count = 0
    killed = 0
    for first in range(0, len(order), _BLOCK):
        size = min(_BLOCK, len(order) - first)
        for row in range(size):  # In a loop of their own, the reads at random places overlap.
            block[row, -1] = write_relation(generators, order[first + row], block[row])
        for row in range(size):
            eliminated = impose(space, block[row], block[row, -1])
            imposed[count] = order[first + row]
            count += eliminated >= generators.labels
            if 0 <= eliminated < generators.labels:
                killers[killed] = order[first + row]
                killed += 1
                if killed == enough:
                    return count, killed
    owner[0, 0] = 0  # The block was borrowed from it, so it must outlive the loop.
    return count, killed


@part
def _impose_first_frame(generators: Generators, space: Quotient, classes: Quotient, terms: Ints) -> None:
    """Impose on `classes`, for each cell of the first frame, that it equals its boundary.

    The generators of the last frame are its lowest, so a relation that eliminates one of them is a cycle of both
    frames, and spans the window. The faces come next. The other generators go first, as few cells share one.
    """
    generators, space, classes, terms = borrowed((generators, space, classes, terms))
    window = generators.window
    first_face = 2 * generators.labels
    faces = window.bounds[generators.degree]
    for cell in range(window.bounds[generators.degree], window.bounds[generators.degree + 1]):
        if window.cost[cell, 0] != FREE:
            continue
        first, stop = reduce(space, terms, append_copy(generators, cell, 0, terms, 0))
        count = stop - first
        for offset in range(count):
            generator = space.pool[first + offset]
            terms[offset] = generator + faces * (generator >= first_face)
        for side in range(window.faces.shape[1]):
            if window.faces[cell, side] >= 0:
                terms[count] = first_face + window.faces[cell, side]
                count += 1
        impose(classes, terms, count)


@part
def _label_classes(labels: int, space: Quotient, classes: Quotient, terms: Ints) -> int:
    """Set each spanning class equal to a label of its own, and return their number."""
    space, classes, terms = borrowed((space, classes, terms))
    spanning = 0
    for generator in range(labels, 2 * labels):
        if classes.start[generator] >= 0:
            count = write_relation_of(classes, generator, terms)
            terms[count] = spanning
            impose(space, terms, count + 1)
            spanning += 1
    return spanning
