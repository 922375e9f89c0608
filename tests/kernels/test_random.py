import numba
import numpy as np

from gilgai.kernels.memory import rows
from gilgai.kernels.random import load_state, next_bits, seed_lanes, store_state, two_uniforms
from gilgai.kernels.vector import LANES

WORD = 2**64 - 1


@numba.njit
def fill(states, bits):
    for lane in range(0, states.shape[1], LANES):
        state = load_state(rows(states, lane))
        for step in range(len(bits)):
            rows(bits, lane)[step], state = next_bits(state)
        store_state(rows(states, lane), state)


@numba.njit
def split(bits, high, low):
    for step in range(len(bits)):
        rows(high, 0)[step], rows(low, 0)[step] = two_uniforms(rows(bits, 0)[step])


def draw(states, steps):
    bits = np.empty((steps, states.shape[1]), dtype=np.uint64)
    fill(states, bits)
    return bits


def xoshiro(s, steps):
    def rotate(x, k):
        return (x << k | x >> 64 - k) & WORD

    for _ in range(steps):
        yield rotate(s[0] + s[3] & WORD, 23) + s[0] & WORD
        t = s[1] << 17 & WORD
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 45)


def test_reference_sequence():
    states = np.repeat(np.array([[1], [2], [3], [4]], dtype=np.uint64), LANES, axis=1)
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    assert draw(states, 5).T.tolist() == [expected] * LANES


def test_every_lane_matches_plain_integers_across_calls():
    states = seed_lanes(np.random.SeedSequence(1).spawn(LANES + 3))
    assert states.shape == (4, 2 * LANES)
    assert states.any(axis=0).all()  # a state of zeros would give zeros for ever
    expected = [list(xoshiro(state, 300)) for state in states.T.tolist()]
    assert np.r_[draw(states, 100), draw(states, 200)].T.tolist() == expected


def test_uniforms_are_the_midpoints_of_each_half_word():
    bits = draw(seed_lanes(np.random.SeedSequence(2).spawn(LANES)), 100)
    bits[0, :2] = 0, WORD
    high, low = np.empty((2, *bits.shape))
    split(bits, high, low)
    np.testing.assert_array_equal(high, ((bits >> 32) + 0.5) / 2**32)
    np.testing.assert_array_equal(low, ((bits & 0xFFFFFFFF) + 0.5) / 2**32)
