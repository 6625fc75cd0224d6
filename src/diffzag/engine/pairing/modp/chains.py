"""Chains with coefficients in Z/p: their storage, their arithmetic, and a sparse vector to sum them in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.jit import Longs, part, step, trailing_zeros, unsigned

LARGEST_PRIME = 2**62 - 57  # The sum of two coefficients fits in int64.


class Chains(NamedTuple):
    """Chains end to end. The i-th has the terms `ends[i]:ends[i + 1]`."""

    ends: Longs
    cell: Longs
    coefficient: Longs  # From 1 to p - 1.


class Vector(NamedTuple):
    """A sparse vector that takes constant time to change, and finds its lowest index through two levels of bits."""

    value: Longs
    words: Longs  # A bit for each value that is not zero.
    summary: Longs  # A bit for each word that is not zero.
    tally: Longs  # The number of values that are not zero, and a place in `summary` before which all is zero.


def no_chains() -> Chains:
    """Return an empty list of chains."""
    return Chains(np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0, np.int64))


def from_table(ends: Longs, terms: Longs) -> Chains:
    """Return chains from rows (cell, coefficient)."""
    return Chains(ends, terms[:, 0].copy(), terms[:, 1].copy())


def joined(first: Chains, second: Chains) -> Chains:
    """Return the chains of `first`, then those of `second`."""
    ends = np.append(first.ends, first.ends[-1] + second.ends[1:])
    return Chains(ends, np.append(first.cell, second.cell), np.append(first.coefficient, second.coefficient))


def selected(chains: Chains, which: Longs) -> Chains:
    """Return the chains with the given numbers."""
    ends, terms = ranges(chains.ends[which], chains.ends[which + 1])
    return Chains(ends, chains.cell[terms], chains.coefficient[terms])


def ranges(starts: NDArray[Any], stops: NDArray[Any]) -> tuple[Longs, Longs]:
    """Return the `ends` of the given ranges when laid end to end, and all their members."""
    ends = np.append(0, np.cumsum(stops - starts, dtype=np.int64))
    return ends, np.arange(ends[-1]) + np.repeat(starts - ends[:-1], stops - starts)


@part
def zero_vector(size: int) -> Vector:
    """Return the vector with `size` zeros."""
    words = size // 64 + 1
    groups = size // 4096 + 1
    return Vector(
        np.zeros(size, np.int64), np.zeros(words, np.int64), np.zeros(groups, np.int64), np.zeros(2, np.int64)
    )


@part
def table(terms: list[tuple[int, int]]) -> Longs:
    """Return a list of terms as an array (terms, 2)."""
    out = np.empty((len(terms), 2), np.int64)
    for place in range(len(terms)):
        out[place, 0], out[place, 1] = terms[place]
    return out


@step
def add(vector: Vector, index: int, amount: int, prime: int) -> None:
    """Add an amount from 0 to `prime - 1` to one value."""
    old = vector.value[unsigned(index)]
    new = old + amount - prime * (old + amount >= prime)
    vector.value[unsigned(index)] = new
    word = index >> 6
    group = index >> 12
    size = vector.tally[0]
    bits = (vector.words[unsigned(word)] & ~(1 << (index & 63))) | ((new != 0) << (index & 63))
    vector.words[unsigned(word)] = bits
    others = vector.summary[unsigned(group)] & ~(1 << (word & 63))
    vector.summary[unsigned(group)] = others | ((bits != 0) << (word & 63))
    vector.tally[1] = min(vector.tally[1], group) if size else group
    vector.tally[0] = size + (new != 0) - (old != 0)


@step
def lowest(vector: Vector) -> int:
    """Return the lowest index whose value is not zero. There must be one."""
    group = vector.tally[1]
    while vector.summary[unsigned(group)] == 0:
        group += 1
    vector.tally[1] = group
    word = (group << 6) + trailing_zeros(vector.summary[unsigned(group)])
    return (word << 6) + trailing_zeros(vector.words[unsigned(word)])


@step
def pop(vector: Vector) -> tuple[int, int]:
    """Remove the lowest term, and return its index and value."""
    index = lowest(vector)
    value = vector.value[unsigned(index)]
    bits = vector.words[unsigned(index >> 6)]
    vector.value[unsigned(index)] = 0
    vector.words[unsigned(index >> 6)] = bits & (bits - 1)
    vector.summary[unsigned(index >> 12)] ^= (bits & (bits - 1) == 0) << ((index >> 6) & 63)
    vector.tally[0] -= 1
    return index, value


@part
def drain(vector: Vector, terms: list[tuple[int, int]]) -> None:
    """Move all terms to the end of a list, by increasing index."""
    while vector.tally[0]:
        terms.append(pop(vector))


@part
def no_terms() -> list[tuple[int, int]]:
    """Return an empty list whose type Numba knows."""
    return [(place, place) for place in range(0)]


@step
def times(a: int, factor: int, prime: int) -> int:
    """The product of two coefficients that are not zero. Nearly every `factor` is 1 or -1, which needs no division."""
    if (factor == 1) | (factor == prime - 1):
        return a if factor == 1 else prime - a
    return _product(a, factor, prime)


@step
def cancelling(value: int, lead: int, prime: int) -> int:
    """Return the factor `f` for which `value + f * lead` is zero."""
    return times(prime - value, lead if (lead == 1) | (lead == prime - 1) else _inverse(lead, prime), prime)


@part
def _product(a: int, b: int, prime: int) -> int:
    if prime < 2**31:
        return a * b % prime
    total = 0
    while b:  # By doubling, which cannot overflow.
        total = (total + a * (b & 1)) % prime
        a = 2 * a % prime
        b = b >> 1
    return total


@part
def _inverse(a: int, prime: int) -> int:
    """Return the inverse in Z/p, by Euclid's extended algorithm."""
    b = prime
    x = 1
    y = 0
    while b:
        a, b, x, y = b, a % b, y, x - a // b * y
    return x % prime


def is_prime(number: int) -> bool:
    """Test a number by the Miller–Rabin test, which these bases make exact below 2**64."""
    bases = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
    if number < 2 or any(number % base == 0 for base in bases):
        return number in bases
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    odd = (number - 1) >> twos
    return all(
        pow(base, odd, number) == 1
        or any(pow(base, odd << doublings, number) == number - 1 for doublings in range(twos))
        for base in bases
    )
