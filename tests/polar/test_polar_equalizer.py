# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.deeptrellis import _polar, polar
from gnuradio.deeptrellis.polar.arguments import LOSSES
from gnuradio.deeptrellis.polar.twin import TorchDecoder, torch
from gnuradio.deeptrellis.sim.kinds import polar_decoder, polar_equalizer, polar_training
from gnuradio.deeptrellis.sim.tally import Batch
from hypothesis import given
from hypothesis import strategies as st

CODE = polar.Code(64, info_bits=32, crc="crc6")
CLOSED_EYE = [0.5, -0.72, -0.48]


def link(channel, frames, *, code=CODE, delay=0, sigma=0.3, seed=0):
    rng = np.random.default_rng(seed)
    messages = rng.integers(0, 2, (frames, code.message_bits))
    samples = np.pad(np.convolve(2.0 * code.encode(messages).ravel() - 1, channel), (delay, 0))
    noise = rng.normal(0, sigma, (2, len(samples)))
    return messages, samples + noise[0] + (1j * noise[1] if np.iscomplexobj(samples) else 0)


def right(result, messages, code=CODE):
    return (code.decode(result.soft)[: len(messages)] == messages).all(axis=1)


@pytest.mark.parametrize("loss", ["frozen", "crc", "both"])
def test_tap_gradient_matches_pytorch(simd_target, loss):
    samples = np.pad(link(CLOSED_EYE, 10, sigma=0.6)[1], (4, 6))
    samples = (samples / np.sqrt(np.mean(samples**2))).astype(np.float32)
    taps, delay = torch.tensor([0.1, 0.4, -0.9, 0.3, -0.2], requires_grad=True), 3
    output = torch.nn.functional.conv1d(torch.tensor(samples)[None, None], taps.flip(0)[None, None])[0, 0]
    soft = _polar.SOFT_GAIN * output[delay : delay + 640].view(10, 64)
    expected = TorchDecoder(CODE, torch.tensor(CODE._weights("polar64-crc"))).losses(loss, soft).mean()
    expected.backward()
    decoder = CODE._decoder(5, "polar64-crc")
    value, gradient = _polar.tap_gradient(decoder, LOSSES[loss], samples, 10, taps.tolist(), delay)
    assert value == pytest.approx(expected.item(), abs=1e-4) and np.abs(gradient).max() > 0.05
    np.testing.assert_allclose(gradient, taps.grad, atol=1e-3)


@given(
    st.sampled_from([CLOSED_EYE, [1.0], [0.3, 0.5, 0.8], [0.8, 0.5, 0.3], [0.6, 0, 0.8]]),
    st.integers(0, 60),
    st.sampled_from([1.0, -1.0, 1e-20, -1e20, 1j, -0.6 + 0.8j]),
    st.sampled_from(["frozen", "crc", "both"]),
)
def test_locks_whatever_the_sign_phase_scale_and_delay(channel, delay, gain, loss):
    messages, samples = link(np.array(channel) * gain / abs(gain), 60, delay=delay, sigma=0.25)
    result = polar.equalize(CODE, samples * abs(gain), loss=loss)
    assert result.locked.all() and right(result, messages).mean() > 0.95


@pytest.mark.parametrize("channel", [CLOSED_EYE, [0.5j, -0.72, 0.3 - 0.4j]])
def test_reported_taps_equalise(channel):
    messages, samples = link(channel, 50, delay=9, sigma=0.1)
    result = polar.equalize(CODE, samples, taps=11)
    output = np.convolve(samples, result.taps).real[result.delay :][: 50 * 64]
    assert np.mean((output > 0) == CODE.encode(messages).ravel()) > 0.99


@pytest.mark.parametrize("sign", [1, -1])
def test_the_crc_settles_the_sign_for_the_frozen_bit_loss(sign):
    for seed in range(6):
        samples = link([sign, 0.3], 50, seed=seed)[1]
        assert CODE.decode_soft(polar.equalize(CODE, samples, loss="frozen").soft).crc_ok.all()


def test_other_codes():
    long = polar.Code(512, info_bits=256, crc="crc11", bit_reversed=False)
    messages, samples = link(CLOSED_EYE, 8, code=long, delay=300)
    assert right(polar.equalize(long, samples), messages, long).all()
    bare = polar.Code(64, info_bits=32)
    messages, samples = link(CLOSED_EYE, 50, code=bare, delay=20, sigma=0.2)
    assert np.array_equal(bare.decode(polar.equalize(bare, samples).soft)[:, :-1], messages[:, :-1])


@pytest.mark.parametrize("frames", [1, 10])
def test_short_windows_follow_a_turning_channel(frames):
    messages, samples = link([0.9, 0.4j], 400, delay=17)
    turning = samples * np.exp(2j * np.pi * np.arange(len(samples)) / len(samples))
    assert right(polar.equalize(CODE, turning, frames=frames), messages)[200:].mean() > 0.97


@pytest.mark.parametrize("junk", [0.0, np.nan, np.inf, 3e38, 1e-44, "noise"])
def test_recovers_after_junk(junk):
    messages, samples = link(CLOSED_EYE, 500)
    samples[6400:19200] = np.random.default_rng(1).normal(size=12800) if junk == "noise" else junk
    result = polar.equalize(CODE, samples)
    assert np.isfinite(result.soft).all() and np.isfinite(result.taps).all()
    assert result.locked[[0, 3, 4]].all()
    assert right(result, messages)[300:].mean() > 0.95


def test_locks_at_once_after_long_noise():
    messages, samples = link(CLOSED_EYE, 100, delay=20 * 6400 + 30)
    result = polar.equalize(CODE, samples)
    assert result.locked.tolist() == [False] * 20 + [True]
    assert (CODE.decode(result.soft[2000:]) == messages).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("delay", [0, 61])
def test_no_frame_is_skipped_or_added_at_either_end_of_the_delays(delay):
    for seed in range(12):
        channel = np.random.default_rng(seed).normal(size=3)
        messages, samples = link(channel / np.linalg.norm(channel), 40, delay=delay, sigma=0.15, seed=seed)
        assert right(polar.equalize(CODE, samples), messages).mean() > 0.5


def test_impulses_cost_only_their_own_frames():
    messages, samples = link(CLOSED_EYE, 100)
    samples[[100, 2000, 5000]] = [1e30, np.nan, -np.inf]
    assert right(polar.equalize(CODE, samples), messages).sum() >= 96


@pytest.mark.parametrize("code", [CODE, polar.Code(64, info_bits=32)])
def test_noise_gives_no_lock(code):
    assert not polar.equalize(code, np.random.default_rng(0).normal(size=32000)).locked.any()


@pytest.mark.parametrize(
    "options",
    [{"taps": 0}, {"taps": 33}, {"frames": 0}, {"max_delay": 64}, {"loss": "mse"}, {"cancel_passes": -1}],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        polar.equalize(CODE, np.ones(640), **options)


def test_standing_against_the_baselines():
    def fer(equalizer, **options):
        settings = polar_equalizer.Settings(ebn0_db=6, channels=12, equalizer=equalizer, **options)
        return polar_equalizer.run_batch(settings, Batch(0, 0))["fer"].value

    best, blind = fer("mmse-best-delay"), fer("blind")
    assert fer("blind", cancel_passes=2) < 0.85 * best
    assert blind < 1.15 * best and fer("blind", loss="cross-entropy") < 1.15 * best
    assert all(blind < fer(name) < fer("none") for name in ("cma", "label-recovery"))
    assert blind < fer("mmse") and blind < fer("descent")


def test_decoder_and_training_experiments():
    def decoded(**options):
        settings = polar_decoder.Settings(ebn0_db=2, frames=1000, crc=None, **options)
        return polar_decoder.run_batch(settings, Batch(0, 0))["fer"].value

    def trained(epoch):
        settings = polar_training.Settings(
            epoch=epoch, epochs=2, steps_per_epoch=50, batch_size=200, optimizer="adam", frames=20_000
        )
        return polar_training.run_batch(settings, Batch(0, 0))

    assert decoded(decoder="stock") < decoded(model="polar64-crc") < decoded()
    assert all(trained(2)[metric].value < trained(0)[metric].value for metric in ("fer", "loss"))
