// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/ring_search.h"

#include "core/dsp/kernels.h"

#include <optional>

namespace gr::deeptrellis::ble {
namespace {

constexpr int kRounds = 4, kTableBins = 64;

/// The residual's magnitude in one window, in units of the signal's amplitude.
struct Ring {
    float median, spread;

    bool is_like(const Ring& other) const
    {
        return std::abs(median - other.median) < 0.25F * spread &&
               std::abs(spread - other.spread) < 0.2F * spread;
    }

    /// Over the complex plane. Rice's density is the exact one for lone samples, but for these correlated
    /// ones it needed 1 dB more SNR than a Gaussian in the magnitude.
    float density(float magnitude) const
    {
        // Gaussian noise, a ring of radius 0, has a spread of 0.57 medians.
        constexpr float kWidestRing = 0.52F, kPiF = kPi;
        if (spread > kWidestRing * median) {
            const float variance = median * median / std::log(2.0F);
            return std::exp(-magnitude * magnitude / variance) / (kPiF * variance);
        }
        const float off = (magnitude - median) / spread;
        return std::exp(-off * off / 2) / (2 * kPiF * median * std::sqrt(2 * kPiF) * spread);
    }
};

Ring ring_of(const Complex* aligned, size_t count, float amplitude)
{
    std::vector<float> squares(count);
    for (size_t i = 0; i < count; ++i)
        squares[i] = power(aligned[i] / amplitude - 1.0F);
    const auto median = squares.begin() + static_cast<int64_t>(count / 2);
    const auto low = squares.begin() + static_cast<int64_t>(count / 4), high = median + (median - low);
    std::nth_element(squares.begin(), median, squares.end());
    std::nth_element(squares.begin(), low, median);
    std::nth_element(median + 1, high, squares.end());
    // A real transmitter is never closer to the ideal waveform than these limits.
    const float middle = std::clamp(std::sqrt(*median), 0.05F, 1e3F);
    const float spread = (std::sqrt(*high) - std::sqrt(*low)) / 1.35F;
    return {middle, spread > 0.03F ? std::min(spread, middle) : 0.03F};
}

/// The centre of the cloud of samples: their mean, or the centre of the ring that they form.
float amplitude_of(const std::vector<Complex>& aligned)
{
    using Number = std::complex<double>;
    const auto count = static_cast<double>(aligned.size());
    const Number mean = Number(dsp::sums(aligned.data(), aligned.size()).samples) / count;
    double second = 0, fourth = 0;
    Number third;
    for (const Complex sample : aligned) {
        const double square = std::norm(Number(sample) - mean);
        second += square / count;
        third += (Number(sample) - mean) * square / count;
        fourth += square * square / count;
    }
    const bool is_ring = fourth < 1.64 * second * second;
    return static_cast<float>(std::max(std::abs(is_ring ? mean + third / second : mean), 1e-15));
}

template <typename Value, typename Key>
std::vector<float> running_median(const std::vector<Value>& values, const Key& key)
{
    const auto last = static_cast<int64_t>(values.size()) - 1;
    std::vector<float> medians;
    for (int64_t i = 0; i <= last; ++i) {
        std::array<float, 5> near{};
        for (int k = 0; k < 5; ++k)
            near[k] = key(values[std::clamp<int64_t>(i + k - 2, 0, last)]);
        std::sort(near.begin(), near.end());
        medians.push_back(near[2]);
    }
    return medians;
}

class RingSearch {
public:
    RingSearch(Samples samples, const Sighting& sighting, const Sync& sync, int whitening)
        : samples_(samples), sighting_(sighting), sync_(sync), whitening_(whitening),
          agility_(sync.likeliest), window_(is_coded(sighting.phy) ? 128 : 64)
    {
    }

    Packet decode(uint32_t crc_init, int list_size)
    {
        // The first density lets the tracker follow the known symbols closely, which sharpens the second.
        std::vector<Ring> expected;
        for (int pass = 0; pass < 2; ++pass) {
            const std::vector<Complex> known = along({});
            amplitude_ = amplitude_of(known);
            expected = expected_rings(known);
            if (expected.empty())
                return {};
            set_density(expected);
        }
        for (int round = 0;; ++round) {
            Packet packet = PacketSearch(samples_, sighting_, sync_, agility_, whitening_, &*density_)
                                .decode(crc_init, list_size, true);
            if (packet.crc_ok || round == kRounds - 1)
                return packet;
            if (round == 1) {
                agility_ = agility_ == Agility::steady ? Agility::agile : Agility::steady;
                set_density(expected);
            } else {
                set_density(observed_rings(along(packet), expected));
            }
        }
    }

private:
    std::vector<Complex> along(const Packet& packet) const
    {
        return align(samples_, sighting_, sync_, agility_, whitening_, packet,
                     density_ ? &*density_ : nullptr);
    }

    /// Before any decision: as over the known symbols, except where the power says that it has changed.
    std::vector<Ring> expected_rings(const std::vector<Complex>& known) const
    {
        constexpr float kChange = 1.45F;
        constexpr int kNear = 7;
        const auto from = static_cast<int64_t>(std::max(std::ceil(sync_.steady.position), 0.0));
        const auto count = static_cast<int64_t>(known.size());
        if (from + count + window_ > samples_.size)
            return {};
        const auto level = [&](int64_t at, int64_t size) {
            const Samples part = samples_.part(at, std::min(size, samples_.size - at));
            return std::min(dsp::envelope(part).mean_power / amplitude_ / amplitude_, 1e6F);
        };
        std::vector<float> levels;
        for (int64_t at = from; at < samples_.size; at += window_)
            levels.push_back(level(at, window_));
        levels = running_median(levels, [](float value) { return value; });

        const Ring at_sync = ring_of(known.data(), known.size(), amplitude_);
        const float known_level = level(from, count);
        const auto radius = [](float total) { return std::sqrt(std::max(total - 1, 0.05F)); };
        std::vector<Ring> rings(levels.size(), at_sync);
        for (int i = 0, size = static_cast<int>(levels.size()); i < size; ++i) {
            if (levels[i] < known_level / kChange)
                rings[i] = {0.83F * radius(levels[i]), 0.47F * radius(levels[i])};
            if (levels[i] <= kChange * known_level)
                continue;
            // Two signals beat, so the level of a stretch is the mean over as much of it as is near.
            float sum = 0, risen = 0;
            for (int k = std::max(i - kNear, 0); k < std::min(i + kNear + 1, size); ++k) {
                sum += levels[k] > kChange * known_level ? levels[k] : 0;
                risen += levels[k] > kChange * known_level;
            }
            const float median = radius(sum / risen);
            rings[i] = {median, std::min(0.12F * median + at_sync.spread, median)};
        }
        return rings;
    }

    std::vector<Ring> observed_rings(const std::vector<Complex>& aligned, std::vector<Ring> rings) const
    {
        std::vector<Ring> seen;
        for (size_t at = 0; at + window_ <= aligned.size() && seen.size() < rings.size(); at += window_)
            seen.push_back(ring_of(&aligned[at], window_, amplitude_));
        const std::vector<float> medians = running_median(seen, [](const Ring& ring) { return ring.median; });
        const std::vector<float> spreads = running_median(seen, [](const Ring& ring) { return ring.spread; });
        for (size_t i = 0; i < seen.size(); ++i)
            rings[i] = {medians[i], spreads[i]};
        return rings;
    }

    void set_density(const std::vector<Ring>& rings)
    {
        // Interference starts anywhere in a window, so some of its density comes from each neighbour. No
        // sample costs more than one drawn evenly from the whole table with a small probability.
        constexpr float kNeighbourShare = 0.08F, kSurprise = 2e-3F;
        std::vector<float> costs, widths;
        costs.reserve(rings.size() * kTableBins);
        std::array<Ring, 3> tabled{};
        for (size_t i = 0; i < rings.size(); ++i) {
            const std::array around{rings[i - (i > 0)], rings[i], rings[i + (i + 1 < rings.size())]};
            if (i > 0 &&
                std::equal(around.begin(), around.end(), tabled.begin(), std::mem_fn(&Ring::is_like))) {
                std::copy_n(costs.end() - kTableBins, kTableBins, std::back_inserter(costs));
                widths.push_back(widths.back());
                continue;
            }
            tabled = around;
            // A wrong symbol moves the residual by up to twice the amplitude.
            float reach = 0;
            for (const Ring& ring : around)
                reach = std::max(reach, ring.median + 5 * ring.spread + 1);
            for (int bin = 0; bin < kTableBins; ++bin) {
                const float magnitude = (bin + 0.5F) * reach / kTableBins, own = rings[i].density(magnitude);
                float density = own + kSurprise / (static_cast<float>(kPi) * reach * reach);
                for (const Ring& neighbour : {around.front(), around.back()})
                    if (!rings[i].is_like(neighbour))
                        density += kNeighbourShare * (neighbour.density(magnitude) - own);
                costs.push_back(-std::log(density));
            }
            widths.push_back(reach / kTableBins * amplitude_);
        }
        const auto symbols = static_cast<int>(std::lround(window_ / sighting_.samples_per_symbol()));
        density_.emplace(std::move(costs), std::move(widths), symbols, amplitude_);
    }

    Samples samples_;
    const Sighting& sighting_;
    const Sync& sync_;
    int whitening_;
    Agility agility_;
    int window_; ///< in samples. LE Coded has weaker packets, and so needs more.
    float amplitude_ = 1;
    std::optional<gfsk::ResidualDensity> density_;
};

} // namespace

Packet decode_with_ring_density(Samples samples, const Sighting& sighting, const Sync& sync, int whitening,
                                uint32_t crc_init, int list_size)
{
    return RingSearch(samples, sighting, sync, whitening).decode(crc_init, list_size);
}

} // namespace gr::deeptrellis::ble
