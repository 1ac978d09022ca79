"""The encoder and the bounded-distance decoder that Reed-Solomon and BCH codes share.

A word is a row of symbols, with the information first and the highest power of x first.
"""

from __future__ import annotations

import numpy as np

from dsp.arrays import Bits, Integers
from dsp.codes.field import GaloisField
from dsp.compiled import kernel


class CyclicCode:
    """A code whose generator has the `roots`, as exponents of the field's primitive element.

    The first `run` of them are evenly spaced, and the code corrects half as many errors.
    """

    def __init__(self, field: GaloisField, roots: tuple[int, ...], run: int, symbols: int) -> None:
        self._field = field
        self._run = np.array(roots[:run]) % field.order
        generator = field.polynomial_with_roots(roots)
        self._multiples = field.times(np.arange(symbols)[:, None], generator[1:]).astype(np.uint8)

    def parity(self, information: Bits) -> Bits:
        """The symbols that follow each row of information."""
        rows, length = information.shape
        words = np.zeros((rows, length + self._multiples.shape[1]), np.uint8)
        words[:, :length] = information
        _divide(words, self._multiples)
        return words[:, length:]

    def corrected(self, words: Bits) -> Bits:
        """Each word as the codeword within the decoder's reach, or as it was if there is none."""
        words = np.array(words, order="C")
        length = words.shape[1] - self._multiples.shape[1]
        remainders = self.parity(words[:, :length]) ^ words[:, length:]
        work = np.empty((5, len(self._run) + 1), np.int64)
        _correct(words, remainders, self._run, self._field.powers, self._field.logs, work)
        return words


@kernel
def _divide(words: Bits, multiples: Bits) -> None:
    """Long division by the generator, which leaves the remainder at the end of each word."""
    parity = multiples.shape[1]
    for row in range(len(words)):
        for place in range(words.shape[1] - parity):
            leading = words[row, place]
            for term in range(parity):
                words[row, np.uint64(place + 1 + term)] ^= multiples[leading, term]


@kernel
def _evaluate(terms: Integers, count: int, exponent: int, powers: Integers, logs: Integers) -> int:
    """A polynomial of `count` terms, lowest first, at a power of the primitive element."""
    order = len(logs) - 1
    total = raised = 0
    for term in range(count):
        total ^= powers[np.uint64(logs[np.uint64(terms[term])] + raised)]
        raised += exponent
        if raised >= order:
            raised -= order
    return total


@kernel
def _find_locator(work: Integers, powers: Integers, logs: Integers) -> int:
    """Berlekamp-Massey: the shortest recurrence that gives the syndromes. Returns its length."""
    syndromes, locator, earlier = work[0], work[1], work[2]
    order, count = len(logs) - 1, len(syndromes) - 1
    for term in range(count + 1):
        locator[term] = earlier[term] = term == 0
    length = 0
    for known in range(count):
        discrepancy = 0
        for term in range(length + 1):
            discrepancy ^= powers[logs[locator[term]] + logs[syndromes[known - term]]]
        lengthens = discrepancy != 0 and 2 * length <= known
        for term in range(known + 1, -1, -1):
            shifted = earlier[term - 1] if term else 0
            if lengthens:
                earlier[term] = powers[logs[locator[term]] + order - logs[discrepancy]]
            else:
                earlier[term] = shifted
            locator[term] ^= powers[logs[shifted] + logs[discrepancy]]
        if lengthens:
            length = known + 1 - length
    return length


@kernel
def _correct(
    words: Bits, remainders: Bits, run: Integers, powers: Integers, logs: Integers, work: Integers
) -> None:
    """Correct each word that has a remainder, unless it has more errors than can be found."""
    syndromes, locator, terms, places = work[0], work[1], work[2], work[3]
    order, length, parity = len(logs) - 1, words.shape[1], remainders.shape[1]
    step = (run[1] - run[0]) % order
    for row in range(len(words)):
        wrong = 0
        for term in range(parity):
            wrong |= remainders[row, term]
        if not wrong:
            continue
        for root in range(len(run)):
            syndromes[root] = 0
        for term in range(parity):
            for root in range(len(run)):
                syndromes[root] = powers[logs[syndromes[root]] + run[root]] ^ remainders[row, term]
        errors = _find_locator(work, powers, logs)
        if 2 * errors > len(run):
            continue

        # Chien's search: the locator has a root for each wrong symbol, counted from the end.
        found = exponent = 0
        for place in range(length):
            if _evaluate(locator, errors + 1, exponent, powers, logs) == 0:
                places[found] = place
                found += 1
            exponent += order - step if exponent < step else -step
        if found != errors:
            continue

        # Forney's formula: the evaluator over the locator's derivative gives each error's value.
        derivative = work[4]
        for term in range(errors):
            derivative[term] = 0 if term % 2 else locator[term + 1]
            terms[term] = 0
            for lower in range(term + 1):
                terms[term] ^= powers[logs[locator[lower]] + logs[syndromes[term - lower]]]
        for error in range(errors):
            place = places[error]
            exponent = -place * step % order
            above = np.int64(logs[_evaluate(terms, errors, exponent, powers, logs)])
            below = np.int64(logs[_evaluate(derivative, errors, exponent, powers, logs)])
            value = powers[(above - below + place * (step - run[0])) % order]
            words[row, length - 1 - place] ^= value
