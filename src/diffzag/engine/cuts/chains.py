"""The chain behind each cut: the relations that, with the one that makes the cut, add up to a spanning class.

Give each imposed relation, each spanning class and each cutting relation an unknown coefficient. Their sum is zero if
it is zero in each generator, which is one equation per generator. The cutting relations are the lowest unknowns and
stay free, so solving leaves every other coefficient as a sum of theirs: the cuts in whose chain it is.
"""

import numpy as np

from diffzag.engine.cuts.generators import Generators, write_relation
from diffzag.engine.cuts.quotient import Quotient, impose, new_quotient, reduce, shortage, write_relation_of
from diffzag.engine.cuts.window import FREE
from diffzag.engine.jit import Ints, borrowed, doubled, part


@part
def list_chains(
    generators: Generators, classes: Quotient, killers: Ints, imposed: Ints, terms: Ints, room: int
) -> tuple[Ints, int]:
    """Return rows (relation, cut) for the relations of the chains that are not free, and the `shortage` of room."""
    generators, classes = borrowed((generators, classes))
    first_imposed = len(killers) + generators.labels
    unknowns = first_imposed + len(imposed)

    # Each generator's equation is a linked list of entries (unknown, next entry).
    head = np.empty(generators.next_number[0], np.int32)
    for generator in range(len(head)):
        head[generator] = -1
    entries = np.empty(64, np.int32)
    used = 0
    for unknown in range(unknowns):
        last_frame = generators.labels + unknown - len(killers)
        if unknown < len(killers):
            count = write_relation(generators, killers[unknown], terms)
        elif unknown >= first_imposed:
            count = write_relation(generators, imposed[unknown - first_imposed], terms)
        else:
            count = write_relation_of(classes, last_frame, terms) if classes.start[last_frame] >= 0 else 0
        if used + 2 * count > len(entries):
            entries = doubled(entries, 2 * count)
        for place in range(count):
            entries[used] = unknown
            entries[used + 1] = head[terms[place]]
            head[terms[place]] = used
            used += 2

    solution = new_quotient(unknowns, room)
    equation = np.empty(unknowns + 1, np.int32)
    for generator in range(len(head) - 1, -1, -1):
        count = 0
        entry = head[generator]
        while entry >= 0:
            equation[count] = entries[entry]
            entry = entries[entry + 1]
            count += 1
        impose(borrowed(solution), equation, count)

    links = np.empty(64, np.int32)
    used = 0
    for unknown in range(first_imposed, unknowns):
        relation = imposed[unknown - first_imposed]
        if generators.relations.cost[relation] == FREE:
            continue
        equation[0] = unknown
        first, stop = reduce(borrowed(solution), equation, 1)
        if used + 2 * (stop - first) > len(links):
            links = doubled(links, 2 * (stop - first))
        for place in range(first, stop):
            links[used] = relation
            links[used + 1] = solution.pool[place]
            used += 2
    return links[:used].reshape((used // 2, 2)), shortage(solution)
