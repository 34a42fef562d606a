"""Blocks, which of them holds what, and how jobs share those that are missing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spherehu.sweep.run.work import assignments
from spherehu.sweep.store.blocks import (
    CHECKPOINT,
    CONFIGURATIONS,
    FORMAT_1,
    Block,
    Content,
    CorruptBlock,
    decode,
    encode,
)
from spherehu.sweep.store.coverage import Coverage
from tests.sweep.in_process import plan

KEY = "a" * 24
BLOCKS = st.builds(
    lambda start, length, parts: Block(KEY, start, start + length, tuple(sorted(parts))),
    st.integers(0, 20),
    st.integers(1, 12),
    st.sets(st.sampled_from("xyz"), min_size=1),
)


def members(blocks):
    return [(part, i) for b in blocks for part in b.parts for i in range(b.start, b.stop)]


@given(st.lists(BLOCKS, max_size=8, unique=True), BLOCKS, st.integers(0, 3))
def test_coverage_agrees_with_plain_sets(blocks, wanted, removed):
    held = Coverage()
    for block in blocks:
        held.add(block)
    held.remove(blocks[:removed], blocks[removed:])
    there = set(members(blocks[removed:]))
    assert sorted(members(held.lacking(wanted))) == sorted(set(members([wanted])) - there)
    assert set(members([wanted])) & there <= set(members(held.holders(wanted)))
    assert held.holders(wanted) <= set(blocks[removed:])


@pytest.mark.parametrize(
    "parts", [("r", "0a1b2c3d4e"), (CONFIGURATIONS,), (CHECKPOINT,), (FORMAT_1,)]
)
def test_a_name_tells_what_a_block_holds(parts):
    block = Block(KEY, 3, 70, parts)
    assert Block.named(block.name) == block


def test_any_damage_to_a_block_is_noticed(monkeypatch):
    monkeypatch.setattr("spherehu.sweep.store.blocks._FRAME_BYTES", 16)
    block = Block(KEY, 0, 2, ("r", "b"))
    arrays = {
        "odd": np.arange(3, dtype=np.uint32),
        "values": np.array([[0.1, np.nan], [np.inf, 4]]),
    }
    data = encode(block, {"r": Content({}, ["take care"]), "b": Content(arrays)})
    np.testing.assert_equal(
        decode(block, data), {"r": ({}, ["take care"], None), "b": (arrays, [], None)}
    )
    flipped = [data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :] for i in range(len(data))]
    for damaged in (*flipped, data[:-1], data[:20], b""):
        with pytest.raises(CorruptBlock):
            decode(block, damaged)
    with pytest.raises(CorruptBlock):
        decode(block._replace(start=2, stop=4), data)


def shares(tmp_path, keys, held, jobs=3):
    sweep = plan(tmp_path, {"s": keys}).sweeps["s"]
    coverage = Coverage(held(sweep))
    return [
        [request for item in assignments(sweep, (job, jobs)) for request in item.requests(coverage)]
        for job in range(jobs)
    ]


def test_jobs_share_the_missing_samples_without_overlap(tmp_path):
    def held(sweep):
        key, parts = sweep.cells[(0,)].series[0].key, sweep.recipe.parts
        return [Block(key, *span, parts) for span in ((0, 70), (50, 120), (300, 310), (480, 900))]

    found = shares(tmp_path, {"generator": "uniform", "n": [900, 1000], "samples": 500}, held)
    samples = [
        (r.cell.values["n"], i) for share in found for r in share for i in range(r.start, r.stop)
    ]
    assert all(found)
    assert sorted(samples) == [(900, i) for i in (*range(120, 300), *range(310, 480))] + [
        (1000, i) for i in range(500)
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"generator": "thomson", "n": [200, 201, 202], "perturb": [0, 0.1], "samples": 20},
        {"generator": "fluid", "n": [200], "perturb": [0, 0.1], "samples": 1800},
    ],
)
def test_cells_that_start_from_the_same_configurations_go_to_the_same_job(tmp_path, keys):
    made = [
        {(r.series.stages[0].key, r.series.stages[0].span(r.start, r.stop)) for r in share}
        for share in shares(tmp_path, keys, lambda sweep: ())
    ]
    assert all(made)
    assert sum(map(len, made)) == len(set().union(*made))
