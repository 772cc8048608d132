import numpy as np
import pytest

from dmc.theory.blocks import block_rule


def test_few_blocks_are_listed_exactly():
    for steps in range(1, 45):
        for blocks in range(1, steps + 1):
            starts, lengths, multiplicities = block_rule(steps, blocks)
            ends = np.arange(blocks + 1) * steps // blocks
            assert starts.tolist() == ends[:-1].tolist()
            assert lengths.tolist() == np.diff(ends).tolist()
            assert np.all(multiplicities == 1)


@pytest.mark.parametrize(
    ("steps", "blocks"),
    [(1000, 1000), (1000, 999), (1999, 1000), (832_040, 514_229), (50_000_000, 1_000_001)],
)
def test_many_blocks_are_summed_by_a_short_rule(steps, blocks):
    starts, lengths, multiplicities = block_rule(steps, blocks)
    ends = np.arange(blocks + 1) * steps // blocks
    assert starts.size < 600
    assert np.all(starts + lengths <= steps)

    def summand(start, length, rate):
        from_ends = np.exp(-rate * start) + 2 * np.exp(-rate * (steps - start - length))
        return from_ends * (1 + 3 * (length - steps // blocks))

    for rate in np.geomspace(1 / steps, 1, 7):
        expected = summand(ends[:-1], np.diff(ends), rate).sum()
        assert multiplicities @ summand(starts, lengths, rate) == pytest.approx(expected, rel=1e-6)
