"""Shortens cycles within their class. The search is local, so the result need not be the shortest of all."""

import numpy as np

from diffzag.engine.cycles.components import components
from diffzag.engine.cycles.ground import Ground, add_boundary, add_chain, is_present
from diffzag.engine.cycles.rings import tightened
from diffzag.engine.jit import Longs, borrowed, kernel, part, signed
from diffzag.engine.pairing.modp.chains import Chains, add, cancelling, drain, from_table, no_terms, table


def shortened(ground: Ground, cycles: Chains, degree: int, states: Longs) -> Chains:
    """Return each cycle, shortened in the complex of its state."""
    shorten = _gather_points if degree == 0 else _tighten_loops if degree == 1 else _peel_shells
    return from_table(*shorten(ground, cycles.ends, np.column_stack(cycles[1:]), states))


@kernel
def _gather_points(ground: Ground, ends: Longs, terms: Longs, states: Longs) -> tuple[Longs, Longs]:
    """Leave one vertex in each component. One or two vertices cannot be fewer, as their class is not zero."""
    ground = borrowed(ground)
    new_ends = np.zeros(len(ends), np.int64)
    out = no_terms()
    for number in range(len(states)):
        cycle = terms[ends[number] : ends[number + 1]]
        home = _homes(ground, cycle, states[number]) if len(cycle) > 2 else np.arange(len(cycle))
        for term in range(len(cycle)):
            add(ground.total, cycle[home[term], 0], cycle[term, 1], ground.prime)
        drain(ground.total, out)
        new_ends[number + 1] = len(out)
    return new_ends, table(out)


@part
def _homes(ground: Ground, cycle: Longs, state: int) -> Longs:
    """Return for each vertex of a chain, one of them in its component.

    All search at once and merge when they meet. The last search need not finish, which spares a giant component.
    """
    ground = borrowed(ground)
    home = np.arange(len(cycle))
    waiting = np.ones(len(cycle), np.int64)
    searches = len(cycle)
    queue = []
    for term in range(len(cycle)):
        queue.append(cycle[term, 0])
        ground.mark[cycle[term, 0]] = term
    head = 0
    while searches > 1:
        vertex = queue[head]
        head += 1
        own = home[ground.mark[vertex]]
        for edge in ground.cofaces[ground.first[vertex] : ground.first[vertex + 1]]:
            if is_present(ground, edge, state):
                other = signed(ground.faces[edge, 0]) + ground.faces[edge, 1] - vertex
                if ground.mark[other] < 0:
                    ground.mark[other] = own
                    waiting[own] += 1
                    queue.append(other)
                elif home[ground.mark[other]] != own:
                    met = home[ground.mark[other]]
                    waiting[own] += waiting[met]
                    searches = searches - 1
                    for term in range(len(home)):
                        home[term] = own if home[term] == met else home[term]
        waiting[own] -= 1
        searches -= waiting[own] == 0
    for vertex in queue:
        ground.mark[vertex] = -1
    return home


@kernel
def _tighten_loops(ground: Ground, ends: Longs, terms: Longs, states: Longs) -> tuple[Longs, Longs]:
    """Tighten each cycle as a whole, which lets its pieces cancel or join, and then each piece by itself."""
    new_ends = np.zeros(len(ends), np.int64)
    out = no_terms()
    for number in range(len(states)):
        cycle = tightened(ground, terms[ends[number] : ends[number + 1]], states[number])
        piece_of = components(cycle, ground.faces, ground.rank, signed(0), ground.mark)
        pieces = []
        for first in range(len(cycle)):
            piece = no_terms()
            for term in range(first, len(cycle) if piece_of[first] == first else 0):
                if piece_of[term] == first:
                    piece.append((cycle[term, 0], cycle[term, 1]))
            if len(piece):
                pieces.append(cycle if len(piece) == len(cycle) else tightened(ground, table(piece), states[number]))
        for found in pieces:
            add_chain(ground, found)
        drain(ground.total, out)
        new_ends[number + 1] = len(out)
    return new_ends, table(out)


@kernel
def _peel_shells(ground: Ground, ends: Longs, terms: Longs, states: Longs) -> tuple[Longs, Longs]:
    """In degree 2 and above, move across cofaces for as long as that makes the cycle smaller."""
    ground = borrowed(ground)
    new_ends = np.zeros(len(ends), np.int64)
    out = no_terms()
    for number in range(len(states)):
        cycle = terms[ends[number] : ends[number + 1]]
        while True:
            found = _peeled(ground, cycle, states[number])
            if len(found) == len(cycle):
                break
            cycle = found
        for term in range(len(cycle)):
            out.append((cycle[term, 0], cycle[term, 1]))
        new_ends[number + 1] = len(out)
    return new_ends, table(out)


@part
def _peeled(ground: Ground, cycle: Longs, state: int) -> Longs:
    """Cross each coface once at most, and only if the cycle does not grow. The corner of a box is such a tie."""
    ground = borrowed(ground)
    out = no_terms()
    faces = ground.faces
    signs = ground.signs
    total = ground.total
    prime = ground.prime
    add_chain(ground, cycle)
    queue = []
    crossed = []
    for term in range(len(cycle)):
        queue.append(cycle[term, 0])
    head = 0
    while head < len(queue):
        cell = queue[head]
        head += 1
        for coface in ground.cofaces[ground.first[cell] : ground.first[cell + 1]]:
            if total.value[cell] and ground.mark[coface] < 0 and is_present(ground, coface, state):
                side = 0
                size = total.tally[0]
                while faces[coface, side] != cell:
                    side += 1
                factor = cancelling(total.value[cell], signs[side], prime)
                add_boundary(total, faces, signs, coface, factor, prime)
                if total.tally[0] > size:
                    add_boundary(total, faces, signs, coface, prime - factor, prime)
                    continue
                ground.mark[coface] = 0
                crossed.append(signed(coface))
                for face in faces[coface]:
                    if face >= 0 and total.value[face]:
                        queue.append(signed(face))
    for used in crossed:
        ground.mark[used] = -1
    drain(total, out)
    return table(out)
