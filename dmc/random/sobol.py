"""Scrambled Sobol points for one step of sequential quasi-Monte Carlo.

Point i of N is ((i + U)/N, s₁(i), s₂(i)), with s₁ and s₂ the first two coordinates of Sobol's
sequence. For N = 2ᵐ this is a (0, m, 3)-net in base 2, and it comes sorted by the coordinate that
selects. This module makes s₁ and s₂, each under a random linear scramble and digital shift
(J. Matoušek, J. Complexity 14, 1998), so that every point alone is uniform.
"""

import numpy as np

from dmc.random.stream import Stream, draw_word, unit_interval
from dmc.simd.elementary import log_of_positive, polynomial
from dmc.simd.jit import inline, kernel
from dmc.simd.memory import Array, load, store
from dmc.simd.packs import LANES, Pack, any_lane, sqrt, where

_DIGITS = 32  # binary digits of a point's index
_PASCAL_ROUNDS = _DIGITS.bit_length() - 1
_LANE_DIGITS = LANES.bit_length() - 1


def fill_points(stream: Stream, points: Array) -> None:
    """Write normals from s₁ into the first row, and s₂ into the second, in whole packs."""
    _fill_points(stream.state, points, np.empty(_DIGITS + 2 * LANES, np.uint64))


@kernel
def _fill_points(state: Array, points: Array, scratch: Array) -> None:
    for coordinate in range(2):
        _fill_coordinate(state, coordinate, points[coordinate], scratch)
    for i in range(0, points.shape[1] - LANES + 1, LANES):
        store(points[0], i, inverse_normal(load(points[0], i)))


@inline
def _fill_coordinate(state: Array, coordinate: int, values: Array, scratch: Array) -> None:
    for i in range(0, len(scratch), LANES):
        store(scratch, i, draw_word(state))
    directions, first_pack, shift = scratch[:_DIGITS], scratch[_DIGITS:], scratch[-1]

    # The columns of a random unit lower-triangular matrix, which times the identity are s₁'s
    # direction numbers. Those of s₂ follow on multiplying by Pascal's triangle modulo 2.
    top = np.uint64(1) << np.uint64(63)
    for digit in range(_DIGITS):
        directions[digit] = (directions[digit] | top) >> np.uint64(digit)
    if coordinate == 1:
        for power in range(_PASCAL_ROUNDS):
            for digit in range(_DIGITS):
                if digit >> power & 1:
                    directions[digit] ^= directions[digit ^ (1 << power)]

    first_pack[0] = shift
    for digit in range(_LANE_DIGITS):
        for i in range(1 << digit):
            first_pack[(1 << digit) + i] = first_pack[i] ^ directions[digit]
    words = load(first_pack, 0)
    for pack in range(len(values) // LANES):
        store(values, pack * LANES, unit_interval(words))
        changed, digit = pack ^ (pack + 1), _LANE_DIGITS
        while changed:
            words ^= directions[digit]
            changed, digit = changed >> 1, digit + 1


# Rational approximations from M. J. Wichura, "Algorithm AS 241", Applied Statistics 37 (1988).
# fmt: off
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on


@inline
def _ratio(polynomials: tuple[tuple[float, ...], tuple[float, ...]], x: Pack) -> Pack:
    return polynomial(polynomials[0], x) / polynomial(polynomials[1], x)


@inline
def inverse_normal(u: Pack) -> Pack:
    """Φ⁻¹(u), to about 16 digits."""
    q = u - 0.5
    r = sqrt(-log_of_positive(where(q < 0.0, u, 1.0 - u)))
    tail = _ratio(_TAIL, r - 1.6)
    if any_lane(r > 5.0):
        tail = where(r > 5.0, _ratio(_FAR_TAIL, r - 5.0), tail)
    centre = q * _ratio(_CENTRE, 0.180625 - q * q)
    return where(abs(q) <= 0.425, centre, where(q < 0.0, -tail, tail))
