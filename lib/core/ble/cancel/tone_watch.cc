// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/cancel/tone_watch.h"

#include <utility>

namespace gr::deeptrellis::ble {
namespace {

// In channel samples: a search reads 0.9 ms of every 6, which costs about a hundredth of the finder's time.
constexpr int kSearched = 3584, kSearchInterval = 24000;

/// Whether a tone that was fitted from the index `from` on shows where no packet could account for it.
bool shows_between_packets(const band::ToneFit& fit, const ChannelScanner& scanner, int64_t from)
{
    constexpr float kStrongerThanAnyLine = 1.5F;
    constexpr float kMostOfAFit = 0.85F; // echoes can make a tone pass for a packet
    return fit.shows_where([&](int64_t first, int64_t last) {
        return std::none_of(scanner.arrivals.begin(), scanner.arrivals.end(), [&](const Arrival& packet) {
            return packet.start() < from + last && packet.likeliest_end > from + first &&
                   fit.amplitude() <
                       (packet.is_tentative() ? kMostOfAFit : kStrongerThanAnyLine) * packet.amplitude &&
                   !packet.is(PacketState::subtracted);
        });
    });
}

} // namespace

void ToneWatch::cancel(dsp::Tape& tape, std::optional<int64_t> end, bool enabled)
{
    end_ = std::min(tape.end(), end.value_or(tape.end()));
    if (!enabled)
        canceller_.clear();
    if (canceller_.advance(tape, end_))
        next_search_ = std::min(next_search_, end_);
    found_this_search_ = 0;
}

bool ToneWatch::find_another(ChannelScanner& scanner)
{
    // A peak's frequency is known to half a bin.
    constexpr double kReach = 1.5 * kPi / band::kToneSearchSamples;
    constexpr float kSignificance = 35, kStrong = 0.02F; // of all the power
    const std::optional<int64_t> woke_at = std::exchange(woke_at_, std::nullopt);
    if (scanner.position() < next_search_)
        return false;
    searched_ = true;
    const int64_t from = std::max<int64_t>(
        {woke_at.value_or(scanner.position() - kLookBack), static_cast<int64_t>(scanner.earliest()), 0});
    const int64_t count = std::min<int64_t>(kSearched, end_ - from);
    dsp::Tape& tape = scanner.streams().wide();
    int64_t interval = kSearchInterval;
    const auto fills_it = [&](const Arrival& packet) {
        return packet.is_clean() && packet.start() < from + band::kToneSearchSamples &&
               packet.likeliest_end > from;
    };
    // A clean packet shows that no tone matters just now, and its own lines would waste the search.
    if (std::any_of(scanner.arrivals.begin(), scanner.arrivals.end(), fills_it) && from > 0) {
        next_search_ = scanner.position() + 1;
        return false;
    }
    const bool can_search = count >= band::kToneSearchSamples && !canceller_.is_full() &&
                            found_this_search_ < band::ToneCanceller::kMaxTones;
    const Samples samples = can_search ? tape.at(from, count) : Samples();
    for (const double peak : can_search ? peaks_to_fit(samples) : std::vector<double>()) {
        std::vector<band::ToneFit> fits{{samples, peak, kReach}};
        const bool is_significant = fits.front().significance() >= kSignificance;
        const bool is_strong =
            std::pow(fits.front().amplitude(), 2.0F) > kStrong * dsp::envelope(samples).mean_power;
        // It may have begun in the last millisecond, or be hidden by a packet just now.
        interval = is_significant ? 0 : interval;
        if (!is_significant || !fits.front().is_steady())
            fits = is_strong ? band::beating_tones(samples, peak) : std::vector<band::ToneFit>();
        const auto is_tone = [&](const band::ToneFit& fit) {
            return shows_between_packets(fit, scanner, from) && !is_one_of_two_lines(fit, samples, from);
        };
        if (fits.empty() || !std::all_of(fits.begin(), fits.end(), is_tone))
            continue;
        std::vector<double> frequencies(fits.size());
        std::transform(fits.begin(), fits.end(), frequencies.begin(), std::mem_fn(&band::ToneFit::frequency));
        if (!canceller_.add(tape, frequencies, from))
            continue;
        scanner.rewind(from, end_);
        ++found_this_search_;
        return true;
    }
    next_search_ = scanner.position() + std::max<int64_t>(interval, kSearched);
    return false;
}

/// The lines of LE Coded on the next channel lie at this one's edge. So a peak there must come in two
/// searches running.
std::vector<double> ToneWatch::peaks_to_fit(Samples samples)
{
    constexpr double kEdgeHz = 1.4e6, kSamePeak = 3 * kPi / band::kToneSearchSamples;
    const std::vector<double> before = std::exchange(last_peaks_, band::narrow_peaks(samples));
    std::vector<double> peaks;
    std::copy_if(last_peaks_.begin(), last_peaks_.end(), std::back_inserter(peaks), [&](double peak) {
        return std::abs(peak) < 2 * kPi * kEdgeHz / samp_rate_ ||
               std::any_of(before.begin(), before.end(),
                           [&](double other) { return std::abs(other - peak) < kSamePeak; });
    });
    return peaks;
}

/// LE Coded has two lines of equal power 500 kHz apart, also where its packet has not been found.
bool ToneWatch::is_one_of_two_lines(const band::ToneFit& fit, Samples samples, int64_t now)
{
    constexpr double kSpacingHz = 500e3, kFurthestLineHz = 250e3 + 330e3, kSameHz = 3e3,
                     kLongestPacket = 18e-3;
    constexpr float kAlike = 0.6F;
    const double per_hz = 2 * kPi / samp_rate_, frequency = fit.frequency();
    const auto has_partner = [&](double offset) {
        return std::abs(frequency + offset / 2) < (kFurthestLineHz - kSpacingHz / 2) * per_hz &&
               fit.partner(samples, offset) > kAlike * fit.amplitude();
    };
    if (!has_partner(kSpacingHz * per_hz) && !has_partner(-kSpacingHz * per_hz))
        return false;

    // Two that outlast any packet are tones after all.
    pairs_.erase(std::remove_if(pairs_.begin(), pairs_.end(),
                                [&](const Pair& pair) { return pair.last_seen < now - kSearchInterval; }),
                 pairs_.end());
    for (Pair& pair : pairs_) {
        if (std::abs(pair.frequency - frequency) < kSameHz * per_hz) {
            pair = {frequency, pair.first_seen, now};
            return now - pair.first_seen < kLongestPacket * samp_rate_;
        }
    }
    pairs_.push_back({frequency, now, now});
    return true;
}

} // namespace gr::deeptrellis::ble
