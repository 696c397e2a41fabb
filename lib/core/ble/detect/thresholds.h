// SPDX-License-Identifier: GPL-3.0-or-later

// Every threshold by which packets are sighted and confirmed. Each gives the rate at which noise passes it,
// or the test in tests/ble that fails without it. SNRs are ratios, in one symbol rate.
#pragma once

#include "core/ble/spec/phy.h"

namespace gr::deeptrellis::ble::finding {

// The uncoded detector.

/// Of the squared correlation. A packet 2 dB below sensitivity gives about 0.36, and noise 1/32 on average,
/// so noise passes some thousands of times a second.
constexpr float kLeastTurnMatch = 0.19F;
/// A low modulation index or a narrow filter makes all turns small. So this share of the threshold will do
/// where the match explains the second share of their variance. Random data does that at one position in a
/// million (test_every_phy_at_30_db).
constexpr float kSmallTurnsShare = 0.25F, kLeastExplained = 0.6F;
/// From here on a sighting is confirmed whatever the survey says. Noise passes a hundred times less often.
constexpr float kSureTurnMatch = 0.33F;
/// An address of nearly all ones or all zeros cannot reach that, so its threshold follows its best score
/// (test_any_legal_packet).
constexpr float kShareOfBestMatch = 0.3F;
/// The search's 220 kHz, the dirty transmitter's 50, and the estimate's error (test_any_legal_packet).
constexpr double kMostSightedHz = 340e3;

// The coded detector.

/// Noise passes the first in about one frame of fifteen, and the second in one of fifty of those.
constexpr float kLeastPilot = 6.3F, kLeastChipMatch = 0.16F;
/// Echoes turn the data against the pilot. That is tried for pilots that noise does not give, and needs a
/// better match since it has twice the freedom (test_packet_errors, echoes).
constexpr float kStrongPilot = 14, kLeastTurnedMatch = 0.3F;

// Looking up the addresses of many links (test_links_beyond_the_correlated_ones_are_looked_up).

/// An uncoded packet of a followed link is searched for only where the power has risen this much. One at
/// sensitivity gives over 3, and the middle of a packet nothing.
constexpr float kRiseBeforeAddress = 1.9F;
/// Of the turns' full swing. A preamble sampled at its worst gives 0.5 on LE 1M and 0.35 on LE 2M.
constexpr float kLeastAlternation = 0.26F;
/// Wrong bits. With 256 links, random bits pass the first once in 15 and the second once in 400.
constexpr ByCoding<int> kMostLookUpErrors{6, 4};
/// A link whose packets have less SNR than this is worth correlating with.
constexpr ByCoding<float> kHardToHear{12, 2};

/// Other packets come close to some addresses all the time. So each packet of a followed link spends from an
/// allowance on its channel, and each good CRC earns. A link that has none left is doubted there: its packets
/// must fit coherently and begin with a rise in power, and get no dear pass
/// (test_an_address_that_other_packets_resemble_costs_little).
constexpr float kPacketsPerSecond = 2, kPacketsPerGoodCrc = 8, kMostPacketsSaved = 16;
/// There is no rise if the air before has the first share of the power, and the second times that of the
/// noise.
constexpr float kPowerBefore = 0.7F, kSignalBefore = 1.8F;

// Confirming without coherence (tests/ble/test_floor.py).

/// The uncoded detector's score and the address's flatness from which a discriminator is asked. Noise reaches
/// the first in one sighting of six, and the second in one of eight.
constexpr float kLeastLooseMatch = 0.24F, kLeastLooseFlatness = 0.82F;
/// With at most this many wrong bits or chips, the address is there. Random bits come as close once in 130
/// million.
constexpr int kSureAddressErrors = 1;
/// A coherent fit with this SNR reads the header rightly, whatever is wrong with the transmitter.
constexpr float kSureCoherentSnr = 25;
/// A coherent fit this much worse than the envelope allows has the wrong model.
constexpr float kCoherenceLost = 0.5F;

// The onset detector (test_packet_errors, echoes).

/// Of the power over 16 microseconds. Noise rises this much once in some thousands of steps.
constexpr float kOnsetRise = 3;
/// LE Coded's preamble repeats after eight symbols by at least the first, and a tone after four by the
/// second.
constexpr float kLeastPreambleLikeness = 0.45F, kToneLikeness = 0.96F;

// Confirming through echoes (test_packet_errors, echoes; test_other_addresses_give_no_packet).

/// Noise seldom gives the coded detector this score.
constexpr float kLeastEchoedChipMatch = 0.3F;
/// A flatter envelope has no echoes, and a level nearer to the noise floor could not be decoded through them.
constexpr float kConstantEnvelope = 0.975F, kEchoesOverNoise = 2.5F;
/// Echoes that hide a packet from the detectors mostly ripple its envelope by more than this times the noise.
constexpr float kEchoRippleOverNoise = 1.6F;
/// Searches for echoes on one channel. Each takes some hundredths of a millisecond, and a packet with echoes
/// up to about 30. A packet without echoes earns the last share of that.
constexpr float kEchoSearchesPerSecond = 100, kEchoSearchesPerPacket = 100, kMostEchoSearchesSaved = 300;
constexpr float kShareWithoutEchoes = 0.03F;
/// The share of the known symbols' power that a fit may leave. Other packets' data pass now and then, and a
/// packet that could not would not decode. Any LE Coded packet fits by half, which will do only if its chips
/// matched.
constexpr ByCoding<float> kMostEchoMisfit{0.24F, 0.45F};
constexpr float kMostMatchedEchoMisfit = 0.75F;
/// A misfit this far over the noise floor may be echoes. The short uncoded address gives a rough estimate.
constexpr ByCoding<float> kMisfitOverNoise{2.2F, 1.5F};
/// Above this SNR whatever echoes there are do no harm.
constexpr float kHarmlessEchoSnr = 2 / 0.06F;
/// A fit that puts the carrier further off has fitted something else.
constexpr double kMostFittedHz = 480e3;
/// With one of LE Coded's lines faded, a carrier 250 kHz off fits up to this SNR.
constexpr float kPoorFit = 3;
/// Cancelling the envelope of a packet with echoes leaves a likeness of it, at least this much worse.
constexpr float kLikenessWorseBy = 8;

/// A packet with this SNR shows in the survey, so it has ended where that sees noise and the power has fallen
/// to this share (test_a_misread_length_ends_where_the_channel_falls_silent).
constexpr float kVisibleSnr = 3, kSilentShare = 0.7F;

// Aliases (test_an_advertisement_that_the_radio_folded_is_reported_on_its_own_channel).

/// A failed packet with this SNR is tried as an alias. One that keeps this share of its power after its end,
/// or loses it before, is decoded at once to see.
constexpr float kAliasSnr = 4, kStillOn = 0.6F;

// Telling a packet from the payload of another (test_what_subtracting_leaves_is_never_a_second_packet).

/// From this SNR a packet's length is right, and its power stands out.
constexpr float kCleanSnr = 4;
/// While a clean packet's power stays within this factor, any other is too far beneath it to be found.
constexpr float kSamePower = 1.35F;
/// A payload that comes close to an address fits worse than the packet that holds it, and is no stronger. A
/// second transmitter would add its own power.
constexpr float kPayloadFitsWorse = 0.7F, kPayloadStronger = 1.1F, kTwoTransmitters = 1.5F;

} // namespace gr::deeptrellis::ble::finding
