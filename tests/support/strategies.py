"""Hypothesis strategies for what a line does to bytes."""

from itertools import pairwise

from hypothesis import strategies as st


def pieces(data):
    cuts = st.lists(st.integers(0, len(data)), max_size=40)
    return cuts.map(lambda at: [data[a:b] for a, b in pairwise([0, *sorted(at), len(data)])])


def flip(data, index, bit):
    return data[:index] + bytes([data[index] ^ 1 << bit]) + data[index + 1 :]


def flipped(data, bits=8):
    return st.builds(flip, st.just(data), st.integers(0, len(data) - 1), st.integers(0, bits - 1))
