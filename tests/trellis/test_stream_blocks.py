# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import pass_messages
from gnuradio import deeptrellis as dt
from trellis_reference import as_pdu, plain_viterbi, run_block, tag, tags_of, through

CODE = dt.Trellis.convolutional([0o17, 0o13])


def draw(*shape, seed=0):
    return np.random.default_rng(seed).exponential(3, shape).astype(np.float32)


@pytest.mark.parametrize("chunk", [None, 37])
@pytest.mark.parametrize("steps", [5, 3001])
def test_viterbi_stream_gives_every_step_however_it_is_cut(steps, chunk):
    costs = draw(steps, 4)
    sink = run_block(dt.viterbi_stream(CODE, start=0), costs, chunk=chunk, tags=[tag(14, "mark", 7)])
    assert sink.data() == plain_viterbi(CODE, costs, 0).tolist()
    assert tags_of(sink) == [(3, "mark", 7)]
    found = through(dt.viterbi_stream(CODE, traceback=False), costs, chunk=chunk)
    assert (found == dt.viterbi(CODE, costs, traceback=False)).all()


def test_tagged_frames_of_any_length_and_bad_ones_between(capfd):
    good = [draw(9, 4), draw(30_000, 4, seed=1), draw(20, 4, seed=2)]
    parts = [(None, draw(3)), (36, good[0]), (7, draw(7)), (120_000, good[1]), (400, draw(8))]
    parts += [("many", draw(4)), (-4, draw(4)), (80, good[2])]
    offsets = np.cumsum([0] + [part.size for _, part in parts]).tolist()
    tags = [tag(at, "packet_len", size) for at, (size, _) in zip(offsets, parts, strict=False) if size]
    tags.append(tag(offsets[-2] + 8, "mark", 1))
    stream = np.concatenate([part.ravel() for _, part in parts])
    sink = run_block(dt.viterbi_tagged(CODE, start=0, end=0), stream, tags=tags)
    assert sink.data() == np.concatenate([dt.viterbi(CODE, frame, 0, 0) for frame in good]).tolist()
    lengths = [(0, "packet_len", 9), (9, "packet_len", 30_000), (30_009, "packet_len", 20)]
    assert tags_of(sink) == [*lengths, (30_011, "mark", 1)]
    assert "".join(capfd.readouterr()).count("dropped a frame") == 4


@pytest.mark.parametrize("list_size", [1, 3])
def test_pdus_keep_metadata_and_bad_ones_are_dropped(list_size):
    costs = draw(40, 4)
    barred = np.where(np.arange(4) == 1, 0, np.inf).astype(np.float32)
    messages = [
        pmt.PMT_T,
        as_pdu(draw(7)),
        as_pdu(np.zeros(8, np.uint8)),
        as_pdu(barred),
        as_pdu(costs, id=5),
    ]
    found = pass_messages(dt.viterbi_pdu(CODE, start=0, list_size=list_size), messages, ["out"])["out"]
    paths, totals = dt.list_viterbi(CODE, costs, 0, list_size=list_size)
    assert len(found) == list_size
    for rank, (metadata, bits) in enumerate(map(pmt.to_python, found)):
        assert metadata == {"id": 5, "list_rank": rank + 1, "path_cost": pytest.approx(totals[rank])}
        assert (bits == paths[rank]).all()


@pytest.mark.parametrize(
    "options", [{}, {"on": "output_bits", "extrinsic": True}, {"on": "outputs", "max_log": True}]
)
def test_bcjr_block_on_frames_and_on_a_stream(options):
    costs, priors = draw(3, 900, 4), draw(3, 900, 2, seed=1)
    block = dt.bcjr_f(CODE, frame_steps=900, priors=True, start=0, end=0, **options)
    expected = dt.bcjr(CODE, costs, priors, 0, 0, **options)
    np.testing.assert_allclose(through(block, costs, priors, dtype=float), expected.ravel(), atol=2e-4)
    block = dt.bcjr_f(CODE, start=0, window=500, **options)
    expected = dt.bcjr(CODE, costs.reshape(-1, 4), None, 0, **options)
    np.testing.assert_allclose(through(block, costs, dtype=float, chunk=333), expected.ravel(), atol=2e-3)


def test_settings_that_do_not_apply_are_refused():
    with pytest.raises(ValueError, match="no end state"):
        dt.bcjr_f(CODE, end=0)
    with pytest.raises(ValueError, match="only to endless"):
        dt.bcjr_f(CODE, frame_steps=10, window=5)
    with pytest.raises(ValueError, match="no meaning without traceback"):
        dt.viterbi_stream(CODE, depth=9, traceback=False)
