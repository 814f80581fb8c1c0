"""For each car, how many others it hears and the sum of their speeds.

Listing pairs would cost N² when the range is long. Instead the cars are sorted along a Z-order curve
and grouped into blocks of 1, 2, 4, … with a bounding box each. Pairs of blocks are examined from the
largest down: a pair wholly within range is settled at once from the blocks' totals, a pair wholly out
of range is dropped, and only pairs that straddle the range are split. The result is exact.
"""

from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats, Indexes

TOP_BLOCKS = 32  # Among so few it is quicker to examine every pair than to go on merging.


class Heard(NamedTuple):
    counts: Floats
    sums: Floats


class _Blocks(NamedTuple):
    west: Floats
    south: Floats
    east: Floats
    north: Floats
    counts: Floats
    sums: Floats

    def merged_in_twos(self) -> "_Blocks":
        merges = (np.minimum, np.minimum, np.maximum, np.maximum, np.add, np.add)
        paired = len(self.counts) // 2 * 2
        merged = (
            np.concatenate([merge(part[:paired:2], part[1::2]), part[paired:]])
            for merge, part in zip(merges, self, strict=True)
        )
        return _Blocks(*merged)


def _z_order(x: Floats, y: Floats, extent_m: float) -> Indexes:
    cells = (np.stack([x - x.min(), y - y.min()]) * (0xFFFF / extent_m)).astype(np.uint32)
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        cells = (cells | cells << shift) & np.uint32(mask)
    return np.argsort(cells[0] | cells[1] << 1, kind="stable")


def _split(first: Indexes, second: Indexes, blocks: int) -> tuple[Indexes, Indexes]:
    """The pairs of halves of each pair of blocks, each unordered pair once."""
    first, second = first * 2, second * 2
    first = np.concatenate([first, first, first + 1, first + 1])
    second = np.concatenate([second, second + 1, second, second + 1])
    wanted = (first <= second) & (second < blocks)
    return first[wanted], second[wanted]


def _compare(blocks: _Blocks, first: Indexes, second: Indexes, range_m: float) -> tuple[Indexes, Indexes]:
    """The pairs wholly within range, and those partly so."""
    if blocks.west is blocks.east:
        east_m = blocks.east.take(first) - blocks.east.take(second)
        north_m = blocks.north.take(first) - blocks.north.take(second)
        return np.flatnonzero(east_m * east_m + north_m * north_m <= range_m**2), first[:0]
    nearest, farthest = np.zeros(len(first)), np.zeros(len(first))
    for low, high in ((blocks.west, blocks.east), (blocks.south, blocks.north)):
        one_way, other_way = high.take(first) - low.take(second), high.take(second) - low.take(first)
        farthest += np.maximum(one_way, other_way) ** 2
        nearest += np.minimum(np.minimum(one_way, other_way), 0) ** 2
    within = farthest <= range_m**2
    return np.flatnonzero(within), np.flatnonzero((nearest <= range_m**2) & ~within)


def hear_within(xy_m: Floats, values: Floats, range_m: float) -> Heard:
    x, y = xy_m.T
    if (extent_m := float(np.hypot(np.ptp(x), np.ptp(y)))) <= range_m:
        return Heard(np.full(len(values), len(values) - 1.0), values.sum() - values)
    order = _z_order(x, y, extent_m)
    x, y = x.take(order), y.take(order)
    levels = [_Blocks(x, y, x, y, np.ones(len(x)), values[order])]
    while len(levels[-1].counts) > TOP_BLOCKS:
        levels.append(levels[-1].merged_in_twos())
    first, second = np.triu_indices(TOP_BLOCKS // 2)
    heard = np.zeros((2, TOP_BLOCKS // 2))
    for blocks in reversed(levels):
        size = len(blocks.counts)
        heard = heard.repeat(2, axis=1)[:, :size]
        first, second = _split(first, second, size)
        within, straddling = _compare(blocks, first, second, range_m)
        one, other = first.take(within), second.take(within)
        itself = one[one == other]  # Such a pair is counted from both ends, but is one.
        for totals, spoken in zip(heard, (blocks.counts, blocks.sums), strict=True):
            totals += np.bincount(one, spoken.take(other), size) + np.bincount(other, spoken.take(one), size)
            totals[itself] -= spoken[itself]
        first, second = first.take(straddling), second.take(straddling)
    unsorted = np.empty_like(heard)
    unsorted[:, order] = heard
    return Heard(unsorted[0] - 1, unsorted[1] - values)


def hear_with_loss(
    xy_m: Floats, values: Floats, range_m: float, loss: float, random: np.random.Generator
) -> Heard:
    """Each broadcast misses each listener in range with the probability `loss`."""
    offsets_m = xy_m[:, None] - xy_m[None]
    links = ((offsets_m**2).sum(axis=2) <= range_m**2) & (random.random((len(values), len(values))) >= loss)
    np.fill_diagonal(links, False)
    return Heard(links.sum(axis=1, dtype=np.float64), (links * values).sum(axis=1))
