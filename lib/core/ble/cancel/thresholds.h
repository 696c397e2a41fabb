// SPDX-License-Identifier: GPL-3.0-or-later

// Every threshold by which packets are found to collide, and are subtracted. The cases named collisions in
// tests/ble/test_real_air.py hold them, unless another test is named. SNRs are ratios, in one symbol rate.
#pragma once

namespace gr::deeptrellis::ble::cancelling {

/// Of two packets whose amplitudes are within this factor the earlier goes first, since the later may be only
/// a part of its payload.
constexpr float kSameLevel = 1.2F;

/// Ripple on a packet's envelope, over the noise floor, that shows a second signal. The floor reads 15 % low,
/// and noise varies by 6 % over a window. The second limit is for the part that lasts from one sample to the
/// next, which a neighbouring channel's does not.
constexpr float kRippleOverNoise = 1.65F, kSlowRippleOverNoise = 0.4F;
/// The share of the ripple that lasts for one sample and not for eight. Wi-Fi gives none, give or take 0.06.
constexpr float kLeastBeatShare = 0.18F;
/// A signal this far beneath a packet is lost in what subtracting leaves.
constexpr float kTooDeep = 1.5e-3F;
/// A packet that fits worse could not be decoded, to be subtracted.
constexpr float kLeastSnr = 1.5F;

/// A decoded packet with this much delay spread, which leaves no more than this over the noise floor plus
/// this share of its power, had only its own echoes for ripple.
constexpr float kEchoesNs = 150, kResidualOverNoise = 1.5F, kModelError = 1e-3F;

/// Known symbols that differ from those of a subtracted packet by at most this share may be what is left of
/// it (test_what_subtracting_leaves_is_never_a_second_packet).
constexpr float kRemainsDiffer = 0.25F;

} // namespace gr::deeptrellis::ble::cancelling
