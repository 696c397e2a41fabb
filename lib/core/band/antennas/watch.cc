// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/band/antennas/watch.h"

#include "core/band/antennas/kernels.h"

namespace gr::deeptrellis::band {
namespace {

constexpr double kPieceHz = 187.5e3;
struct Pieces {
    double low_hz;
    int count;
};
constexpr std::array<Pieces, 3> kWatched{{{-2.5 * kPieceHz, 5}, {-650e3 - 2 * kPieceHz, 2}, {650e3, 2}}};

// Over two frames, noise passes each about once in a thousand. The weakest LE Coded packet that two antennas
// can decode has a squared coherence of 0.025, and in a null it raises the centre by 1.3.
constexpr double kCoherentCentre = 0.014, kOverSidesCoherence = 1.5, kRaisedInNull = 1.25;

} // namespace

PairOccupancy::Part PairOccupancy::Part::operator+(const Part& other) const
{
    return {whole + other.whole, beneath + other.beneath, pieces + other.pieces};
}

double PairOccupancy::Part::coherence() const
{
    return squared(whole.cross) / (whole.first * whole.second + 1e-100);
}

bool PairOccupancy::is_busy(const Parts& parts)
{
    const auto& [centre, low, high] = parts;
    if (!(centre.coherence() > kCoherentCentre))
        return false;
    // The edge of a wide signal raises one side, so the centre must stand out from both.
    double side_coherence = 0, side_beneath = 0;
    for (const Part& side : {low, high}) {
        if (side.pieces > 0) {
            side_coherence = std::max(side_coherence, side.coherence());
            side_beneath = std::max(side_beneath, side.beneath / side.pieces);
        }
    }
    return centre.coherence() > kOverSidesCoherence * side_coherence ||
           centre.beneath > kRaisedInNull * side_beneath * centre.pieces;
}

void PairOccupancy::watch(const Channelizer& first, const Channelizer& second, size_t channel)
{
    alone_[0].watch(first, channel);
    alone_[1].watch(second, channel);
    first_frame_ = 0;
    const auto frames = static_cast<int64_t>(first.frames());
    for (int64_t frame = 0; frame < frames; ++frame) {
        const int64_t end = first.chunk_start() + (frame + 1) * first.frame_size();
        Parts parts{}, paired{};
        for (size_t band = 0; band < parts.size(); ++band) {
            for (int piece = 0; piece < kWatched[band].count; ++piece) {
                const double low = (kWatched[band].low_hz + piece * kPieceHz) / first.out_rate(),
                             high = low + kPieceHz / first.out_rate();
                const Channelizer::Bins bins = first.bins(channel, frame, low, high);
                if (bins.count <= 0)
                    continue;
                const auto sums =
                    bin_sums(bins.values, second.bins(channel, frame, low, high).values, bins.count);
                const Covariance seen = Covariance{sums[0], sums[1], {sums[2], sums[3]}} * (1.0 / bins.count);
                parts[band] = parts[band] + Part{seen, seen.smaller(), 1};
            }
            paired[band] = parts[band] + last_[band];
        }
        last_ = parts;
        if (!is_busy(paired))
            continue;
        quiet_since_ = end;
        // A strong packet shows at once. Any other may have begun some frames ago.
        constexpr double kStrong = 0.2;
        const bool is_strong =
            paired[0].coherence() > std::max(kStrong, 2 * (paired[1] + paired[2]).coherence());
        first_frame_ = std::min(first_frame_, frame - (is_strong ? std::min<int64_t>(2, frames) : frames));
    }
}

int64_t PairOccupancy::quiet_since() const
{
    return std::max({quiet_since_, alone_[0].quiet_since(), alone_[1].quiet_since()});
}

int64_t PairOccupancy::first_frame() const
{
    return std::min({first_frame_, alone_[0].first_frame(), alone_[1].first_frame()});
}

} // namespace gr::deeptrellis::band
