// SPDX-License-Identifier: GPL-3.0-or-later

// Every threshold by which a sighting is synchronised and a burst decoded. Each gives the rate at which noise
// passes it, or the test in tests/ble that fails without it. SNRs are ratios, in one symbol rate, and costs
// are in nats.
#pragma once

#include "core/ble/spec/phy.h"

#include <cmath>

namespace gr::deeptrellis::ble::decoding {

// The known symbols of LE 1M and LE 2M.

/// The coherent share of their energy. Noise passes about once in an hour.
constexpr float kLeastCoherence = 0.56F;
/// Other GFSK passes that often, so the misfit may be only the noise that the envelope shows, times the
/// first, plus what a legal transmitter adds (test_other_addresses_give_no_packet).
constexpr float kMisfitPerRipple = 3.2F, kTransmitterMisfit = 0.16F;
constexpr double kMostCarrierHz = 330e3;

// The known symbols of LE Coded.

/// The squared correlation that the pilot and the data must each reach, the data's share of the pilot, and
/// the deviations by which it may fall short (test_noise_gives_no_packet,
/// test_other_addresses_give_no_packet).
constexpr float kLeastChipCorrelation = 0.31F, kLeastDataShare = 0.8F, kDataDeviations = 2.2F;
/// A preamble whose power differs from the address's by more is left out (test_gain_step_in_the_preamble).
constexpr float kMostGainStep = 2;
/// From this SNR and this coherence, the agile tracker has nothing to find. It saves time only.
constexpr float kStillSnr = 12, kStillCoherence = 0.98F;
/// Cancelling a stronger signal leaves about this SNR, so it cannot help above it (test_packet_errors, ring).
constexpr float kSnrAfterCancelling = 2;
/// A packet that echoes fit this well is not itself an interferer or a burst of noise (test_packet_errors,
/// echoes).
constexpr float kMostOwnEchoMisfit = 0.3F;

// The list (test_the_stated_sensitivity_holds_and_half_a_decibel_would_show).

/// Lengths and paths beyond these costs are too unlikely to repay their time.
constexpr float kLengthCost = 4.5F, kListCost = 4.7F;
/// The same where the costs are off, as they are when a strong packet fails or while a density is being
/// learned.
constexpr float kGenerousLengthCost = 9, kGenerousListCost = 16;
/// The loose tracker and the discriminator are never very sure, and would otherwise mend a bit that was sent
/// wrongly (test_a_bit_that_was_sent_wrongly_is_not_mended).
constexpr float kLooseListCost = 8, kDiscriminatorListCost = 5;
/// A packet that fails with less doubt than this has such costs.
constexpr float kLittleDoubt = 1;
/// The doubt beyond which a list is not worth trying. It holds the truth with a chance that falls about as
/// list_size exp(-doubt).
inline float most_doubt(int list_size) { return 4 + 1.2F * std::log(static_cast<float>(list_size)); }
/// The share of a packet's level that a last byte of zeros must have
/// (test_a_header_with_cte_info_has_three_bytes).
constexpr float kLastByteLevel = 0.6F;
/// Where no level is measured, the most that the list may have paid to make that byte zeros.
constexpr float kLastByteCost = 0.5F;

// The ladder.

/// The steady tracker gains a few tenths of a decibel, which is no use beyond this share of the most doubt.
constexpr float kDoubtForSteadyTracker = 0.75F;
/// The discriminator's errors in the address up to which the loose passes are tried. Random bits come this
/// close once in a million (tests/ble/test_floor.py).
constexpr int kMostAddressErrors = 3;
/// The same where the radio is known to have phase noise, so that the coherent passes are no rival.
constexpr int kMostErrorsInPhaseNoise = 5;
/// With more errors than the first, a packet must show this SNR on its envelope. Most that fail are merely
/// weak.
constexpr int kFewAddressErrors = 1;
constexpr float kLooseNeedsSnr = 4;
/// A loose tracker goes first from this phase noise on, in radians, which is about where it does better.
constexpr float kPhaseNoiseForLoose = 0.25F;
/// Decisions with more doubt than this are mostly guesses, and teach nothing about echoes.
constexpr float kMostDoubtPerBit = 0.12F;
/// A fit through echoes that leaves less SNR in a bit than this has fitted an interferer.
constexpr float kLeastEchoedBitSnr = 3.5F;
/// The doubt for each bit beyond which the ring gives up (test_packet_errors, ring).
constexpr float kMostRingDoubtPerBit = 0.15F;
/// A failed pass's guess replaces an earlier one's if its SNR is this much higher
/// (test_bad_crc_only_on_request).
constexpr float kClearlyBetter = 1.2F;

// Measuring phase noise (test_phase_noise_is_reported_and_not_counted_as_noise).

/// It is measured where a tracker's phase strayed by this variance, from this SNR on, and reported from these
/// radians on.
constexpr float kLeastJitter = 0.004F, kLeastSnrForPhaseNoise = 6, kLeastPhaseNoise = 0.08F;

// Whether a failed burst is under interference (test_packet_errors, ring).

/// A guess with so little doubt at such an SNR was sent with a bad CRC.
constexpr float kCertainDoubt = 0.05F, kCertainSnr = 10;
/// No further pass is tried if its every step fits this well too. A wrong symbol leaves a step under it
/// (test_a_bit_that_was_sent_wrongly_is_not_mended, test_random_mixes_of_faults).
constexpr float kCertainFit = 0.7F;
/// Departures of the residual's flatness from that of Gaussian noise, times the root of the samples' number.
constexpr float kFlatterResidual = 0.8F, kSpikierResidual = 1.2F;
/// The residual's correlation over two samples. Noise gives none, give or take 0.09, and LE 1M about 0.6.
constexpr float kColouredResidual = 0.4F;
/// A rise in power within the packet.
constexpr float kPowerRise = 1.45F;
/// It must also reach this share of the energy of a bit.
constexpr float kHarmlessShare = 0.15F;
/// From one sample to the next, what is added correlates by at least this if it is narrow. LE 2M gives 0.7
/// and Wi-Fi 0.
constexpr float kNarrowCorrelation = 0.35F;
/// No pass reads a packet under a wide signal of this many times its power in the channel, for this many
/// windows of 32 microseconds in a row. That is 6 dB beyond its sensitivity, and longer than LE Coded's code
/// bridges.
constexpr ByCoding<float> kDrowned{4, 45};
constexpr ByCoding<int> kDrownedWindows{1, 3};

} // namespace gr::deeptrellis::ble::decoding
