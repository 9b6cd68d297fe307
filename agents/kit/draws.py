"""Random draws for compiled code.

Passing a NumPy `Generator` into Numba takes microseconds, several times a whole `act`. So an agent's stream
is the state of NumPy's SFC64 in a plain array, seeded by NumPy and stepped here.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lexmab_gym.common.checks import Floats
from lexmab_gym.common.compiling import compiled

Stream = NDArray[np.uint64]
"""SFC64's four words of state: a, b, c and a counter."""

_AGENT_SPAWN_KEY = (1,)
"""Sets an agent's stream apart from that of an environment with the same seed. The value is arbitrary."""

_FLOAT_BITS = 53
"""The precision of a float64."""
_SPARE_BITS = 64 - _FLOAT_BITS
_UNIT_STEP = 2.0**-_FLOAT_BITS
"""Scales that many bits to [0, 1)."""
_SIGNED_UNIT_STEP = 2 * _UNIT_STEP
"""Scales them to [-1, 1), where the first is a sign."""

_INDEX_BITS = 43
"""The random bits behind an index. Times a count of up to 20 bits, they still fit in an int64."""

# The ziggurat of Marsaglia and Tsang (2000), with their values for 128 layers.
_N_LAYERS = 128
_TAIL_START = 3.442619855899
_LAYER_AREA = 9.91256303526217e-3

_GAMMA_SQUEEZE = 0.0331
"""From Marsaglia and Tsang's (2000) gamma sampler: a test that accepts most draws without taking a logarithm."""


def stream_of(generator: np.random.BitGenerator) -> Stream:
    """A copy of the state of an SFC64 generator."""
    return np.array(generator.state["state"]["state"], dtype=np.uint64)


def new_stream(seed: int | None) -> Stream:
    """An agent's stream, independent of that of an environment with the same seed."""
    seed_sequence = np.random.SeedSequence(seed, spawn_key=_AGENT_SPAWN_KEY)
    return stream_of(np.random.SFC64(seed_sequence))


@compiled
def _step(a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64) -> tuple[np.uint64, ...]:
    """One step of SFC64, whose definition gives the shifts. Returns 64 random bits, then the next state."""
    bits = a + b + counter
    rotated_c = (c << np.uint64(24)) | (c >> np.uint64(40))

    next_a = b ^ (b >> np.uint64(11))
    next_b = c + (c << np.uint64(3))
    next_c = rotated_c + bits
    return bits, next_a, next_b, next_c, counter + np.uint64(1)


@compiled
def random_bits(rng: Stream) -> np.uint64:
    bits, rng[0], rng[1], rng[2], rng[3] = _step(rng[0], rng[1], rng[2], rng[3])
    return bits


@compiled
def draws_made(rng: Stream) -> np.uint64:
    """A count that grows by 1 with each draw."""
    counter: np.uint64 = rng[3]
    return counter


@compiled
def _fraction(bits: np.uint64) -> float:
    """The top bits as a number in [0, 1), as NumPy converts them."""
    top_bits = np.int64(bits >> np.uint64(_SPARE_BITS))
    return float(top_bits) * _UNIT_STEP


@compiled
def uniform(rng: Stream) -> float:
    """A uniform draw from [0, 1)."""
    return _fraction(random_bits(rng))


@compiled
def fill_uniform(rng: Stream, out: Floats, n_rows: int) -> None:
    """Fill the first rows of `out` with the numbers that NumPy's `random` would give."""
    # For speed: in local variables, the state stays in registers.
    a = rng[0]
    b = rng[1]
    c = rng[2]
    counter = rng[3]

    for index in range(n_rows * out.shape[1]):
        bits, a, b, c, counter = _step(a, b, c, counter)
        out.flat[index] = _fraction(bits)

    rng[0] = a
    rng[1] = b
    rng[2] = c
    rng[3] = counter


@compiled
def uniform_index(rng: Stream, count: int) -> int:
    """A uniform draw from 0 to count - 1, for counts below 2**20. The bias is under 1e-7."""
    top_bits = np.int64(random_bits(rng) >> np.uint64(64 - _INDEX_BITS))
    return int((top_bits * count) >> _INDEX_BITS)


def _ziggurat_edges() -> Floats:
    """The right edges of the layers of equal area under the normal density, from the bottom up, and then 0."""
    base_edge = _LAYER_AREA / math.exp(-0.5 * _TAIL_START**2)  # The bottom layer's area includes the tail.
    edges = [base_edge, _TAIL_START]
    while len(edges) < _N_LAYERS:
        edge = edges[-1]
        next_height = _LAYER_AREA / edge + math.exp(-0.5 * edge**2)
        edges.append(math.sqrt(-2 * math.log(next_height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@compiled
def normal(rng: Stream) -> float:
    """A standard normal draw, by the ziggurat method."""
    while True:
        # The low bits choose a layer, and the high bits, with their sign, a point along it.
        bits = np.int64(random_bits(rng))
        layer = bits & (_N_LAYERS - 1)
        signed_fraction = (bits >> _SPARE_BITS) * _SIGNED_UNIT_STEP
        x: float = signed_fraction * _EDGES[layer]

        if abs(x) < _EDGES[layer + 1]:  # Here the whole layer lies under the density.
            return x
        if layer == 0:
            return math.copysign(_normal_tail(rng), x)

        height = _HEIGHTS[layer] + uniform(rng) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x


@compiled
def _normal_tail(rng: Stream) -> float:
    """A standard normal draw that exceeds `_TAIL_START`, by rejection from an exponential."""
    while True:
        excess = -math.log(1 - uniform(rng)) / _TAIL_START
        if -2 * math.log(1 - uniform(rng)) > excess * excess:
            return _TAIL_START + excess


@compiled
def _gamma(rng: Stream, shape: float) -> float:
    """A gamma draw, for a shape of about 1 or more. The method and the letters are Marsaglia and Tsang's (2000)."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = normal(rng)
        v = (1 + c * x) ** 3
        if v > 0:
            u = 1 - uniform(rng)
            if u < 1 - _GAMMA_SQUEEZE * x**4:
                return d * v
            if math.log(u) < 0.5 * x * x + d * (1 - v + math.log(v)):
                return d * v


@compiled
def beta(rng: Stream, a: float, b: float) -> float:
    """A draw from Beta(a, b), for a and b of about 1 or more."""
    gamma_a = _gamma(rng, a)
    gamma_b = _gamma(rng, b)
    return gamma_a / (gamma_a + gamma_b)
