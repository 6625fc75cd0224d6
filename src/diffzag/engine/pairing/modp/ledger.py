"""A record of the sums that `sweep` makes, from which any cycle that it ever held can be spelled out.

A cycle is kept as a sum of earlier ones, not cell by cell, as are the bundles of wires of Dey, Hou and Morozov (arXiv
2410.20565). So the record grows by one term per addition.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Longs, borrowed, kernel, part, unsigned
from diffzag.engine.pairing.modp.chains import Chains, Vector, add, pop, table, times, zero_vector

# The columns of `Ledger.nodes`: where the node's terms end, its label, and the ranks at which it was made and at which
# its pivot leaves.
END, LABEL, MADE, LEAVES = range(4)
NEVER = 2**62  # A rank after all others.


class Ledger(NamedTuple):
    """Each *node* is a cycle, and the sum of its terms. The first term is what it was made from, under the same label.

    Node 0 is empty. A term names an earlier node, or by its complement a *source*: twice a coface, for its boundary,
    or twice the number of a given cycle plus one.
    """

    nodes: Longs  # (nodes, 4)
    terms: Longs  # (terms, 2): what is added, and its factor.


class Scope(NamedTuple):
    """The nodes that `spell_out` follows, as bounds on their attributes."""

    made_from: int
    leaves_before: int  # Does not apply to first terms.
    label_below: int


@part
def spell_out(ledger: Ledger, node: int, scope: Scope, pending: Vector, prime: int) -> list[tuple[int, int]]:
    """Return the sources that a node sums, each with its factor. `pending` is zero, with a value for each node."""
    nodes = ledger.nodes
    terms = ledger.terms
    last = len(ledger.nodes) - 1
    sources = []
    add(pending, last - node, 1, prime)
    while pending.tally[0]:  # From the newest, so that each node is met once, with its whole factor.
        index, factor = pop(pending)
        start = nodes[unsigned(last - index - 1), END]
        for term in range(start, nodes[unsigned(last - index), END]):
            earlier = terms[unsigned(term), 0]
            amount = times(terms[unsigned(term), 1], factor, prime)
            if earlier < 0:
                sources.append((~earlier, amount))
            elif (
                (nodes[unsigned(earlier), MADE] >= scope.made_from)
                & (nodes[unsigned(earlier), LABEL] < scope.label_below)
                & ((term == start) | (nodes[unsigned(earlier), LEAVES] < scope.leaves_before))
            ):
                add(pending, last - earlier, amount, prime)
    return sources


def closed_cycles(ledger: Ledger, nodes: Longs, prime: int) -> Chains:
    """Return the cycle of cofaces behind each of `nodes`, which are sums of boundaries that came to zero."""
    ends, terms = _spell_all(ledger, nodes, zero_vector(len(ledger.nodes)), prime)
    return Chains(ends, terms[:, 0] >> 1, terms[:, 1].copy())


@kernel
def _spell_all(ledger: Ledger, nodes: Longs, pending: Vector, prime: int) -> tuple[Longs, Longs]:
    ends = np.zeros(len(nodes) + 1, np.int64)
    terms = []
    for place in range(len(nodes)):
        for term in spell_out(borrowed(ledger), nodes[place], Scope(0, NEVER, NEVER), pending, prime):
            terms.append(term)
        ends[place + 1] = len(terms)
    return ends, table(terms)
