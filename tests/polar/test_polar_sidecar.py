# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import pass_messages
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.polar.training import simulate
from gnuradio.deeptrellis.sidecar.learner import Learner
from gnuradio.deeptrellis.sidecar.trainers import make_trainer

CODE = polar.Code(64, info_bits=32, crc="crc6")
PLAIN = read_model("polar64-plain")
MESSAGES, SOFT = simulate(CODE, 3, 40_000, np.random.default_rng(0))


@pytest.mark.parametrize("frames_in_a_block", [1, 500])
def test_rounds_improve_plain_min_sum(frames_in_a_block):
    learner, model = Learner(make_trainer(PLAIN, {})), PLAIN
    for part in np.split(SOFT[:20_000], 5):
        learner.add({"samples": block} for block in part.reshape(-1, 64 * frames_in_a_block))
        model = learner.improve(model) or model
    before, after = (
        (CODE.decode(SOFT[20_000:], model=m) != MESSAGES[20_000:]).any(1).mean() for m in (None, model)
    )
    assert after < 0.9 * before


def test_unusable_options_and_blocks_are_refused():
    for options in ({"loss": "cross-entropy"}, {"window": 5}, {"steps": 0}, {"learning_rate": "fast"}):
        with pytest.raises(ValueError, match=next(iter(options)).replace("_", " ")):
            make_trainer(PLAIN, options)
    trainer = make_trainer(PLAIN, {})
    for samples, cause in ((SOFT[0, :63], "whole frames"), (SOFT[0] * 1j, "real"), (SOFT[0] * np.nan, "NaN")):
        with pytest.raises(ValueError, match=cause):
            trainer.check({"samples": samples})
    with pytest.raises(ValueError, match="than noise"):
        trainer.retrain(PLAIN, [{"samples": np.roll(SOFT[:2000], 9)}])


def test_the_decoder_takes_a_good_model_and_keeps_it_over_bad_ones():
    def as_pdu(values):
        return pmt.cons(pmt.make_dict(), pmt.to_pmt(values))

    block = dt.polar_pdu_decoder(CODE, soft_output=True)
    good = as_pdu(np.frombuffer(read_model("polar64-crc").data, np.uint8))
    bad = [pmt.intern("polar128-crc"), as_pdu(np.arange(9, dtype=np.uint8)), pmt.PMT_T]
    for message in (good, *bad):
        block._guarded_model(message)
    [result] = pass_messages(block, [as_pdu(SOFT[:100].ravel())], ["fail"])["fail"]
    assert np.array_equal(
        pmt.to_python(pmt.cdr(result)), CODE.decode_soft(SOFT[:100], 5, "polar64-crc").soft.ravel()
    )
