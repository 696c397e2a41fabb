// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/ring_search.h"

#include "core/dsp/kernels.h"
#include "core/require.h"

#include <optional>

namespace gr::deeptrellis::ble {
namespace {

constexpr int kTableBins = 64;

bool are_alike(const Ring& ring, const Ring& other)
{
    return std::abs(ring.median - other.median) < 0.25F * ring.spread &&
           std::abs(ring.spread - other.spread) < 0.2F * ring.spread;
}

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
    RingSearch(const Burst& burst, const Sync& sync, const RingDensity& ring_density)
        : samples_(burst.samples.view()), sighting_(burst.sighting), sync_(sync), whitening_(burst.whitening),
          ring_density_(ring_density), agility_(sync.likeliest),
          window_(ByCoding<int>{64, 128}[burst.sighting.phy])
    {
    }

    int window() const { return window_; }

    std::vector<float> magnitudes(const Packet& packet) const
    {
        const std::vector<Complex> aligned = along(packet);
        std::vector<float> result(aligned.size() / window_ * window_);
        for (size_t i = 0; i < result.size(); ++i)
            result[i] = std::abs(aligned[i] / amplitude_ - 1.0F);
        return result;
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
                                .decode(crc_init, list_size, decoding::kMostRingDoubtPerBit);
            if (packet.crc_ok || packet.pdu.empty() || round == kRingSearches - 1)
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
        // Windows in a row that are alike share a table, which is mixed from the densities of up to three
        // rings.
        struct Table {
            size_t first_ring, rings;
            float reach;
        };
        std::vector<Table> tables;
        std::vector<size_t> table_of;
        std::vector<Ring> asked;
        std::vector<float> radii;
        std::array<Ring, 3> tabled{};
        for (size_t i = 0; i < rings.size(); ++i) {
            const std::array around{rings[i], rings[i - (i > 0)], rings[i + (i + 1 < rings.size())]};
            if (i == 0 || !std::equal(around.begin(), around.end(), tabled.begin(), are_alike)) {
                tabled = around;
                Table table{asked.size(), 0, 0};
                // A wrong symbol moves the residual by up to twice the amplitude.
                for (const Ring& ring : around)
                    table.reach = std::max(table.reach, ring.median + 5 * ring.spread + 1);
                for (const Ring& ring : around) {
                    if (table.rings > 0 && are_alike(rings[i], ring))
                        continue;
                    ++table.rings;
                    asked.push_back(ring);
                    for (int bin = 0; bin < kTableBins; ++bin)
                        radii.push_back((bin + 0.5F) * table.reach / kTableBins);
                }
                tables.push_back(table);
            }
            table_of.push_back(tables.size() - 1);
        }
        const std::vector<float> densities = ring_density_(asked, radii);
        require(densities.size() == radii.size(), "the model must give a density for each radius");

        std::vector<float> costs, widths;
        costs.reserve(rings.size() * kTableBins);
        for (size_t i = 0; i < rings.size(); ++i) {
            const Table& table = tables[table_of[i]];
            widths.push_back(table.reach / kTableBins * amplitude_);
            if (i > 0 && table_of[i] == table_of[i - 1]) {
                std::copy_n(costs.end() - kTableBins, kTableBins, std::back_inserter(costs));
                continue;
            }
            for (int bin = 0; bin < kTableBins; ++bin) {
                const float* own = &densities[table.first_ring * kTableBins + bin];
                float density = *own + kSurprise / (static_cast<float>(kPi) * table.reach * table.reach);
                for (size_t neighbour = 1; neighbour < table.rings; ++neighbour)
                    density += kNeighbourShare * (own[neighbour * kTableBins] - *own);
                costs.push_back(-std::log(density));
            }
        }
        const auto symbols = static_cast<int>(std::lround(window_ / sighting_.samples_per_symbol()));
        density_.emplace(std::move(costs), std::move(widths), symbols, amplitude_);
    }

    Samples samples_;
    const Sighting& sighting_;
    const Sync& sync_;
    int whitening_;
    const RingDensity& ring_density_;
    Agility agility_;
    int window_; ///< in samples. LE Coded has weaker packets, and so needs more.
    float amplitude_ = 1;
    std::optional<gfsk::ResidualDensity> density_;
};

} // namespace

std::vector<float> gaussian_ring(const std::vector<Ring>& rings, const std::vector<float>& radii)
{
    // Rice's density is the exact one for lone samples, but for these correlated ones it needs 1 dB more SNR.
    // Gaussian noise, a ring of radius 0, has a spread of 0.57 medians.
    constexpr float kWidestRing = 0.52F, kPiF = kPi;
    std::vector<float> densities(radii.size());
    for (size_t i = 0; i < radii.size(); ++i) {
        const auto [median, spread] = rings[i / kTableBins];
        const float variance = median * median / std::log(2.0F), off = (radii[i] - median) / spread;
        densities[i] = spread > kWidestRing * median
                           ? std::exp(-radii[i] * radii[i] / variance) / (kPiF * variance)
                           : std::exp(-off * off / 2) / (2 * kPiF * median * std::sqrt(2 * kPiF) * spread);
    }
    return densities;
}

RingResult decode_with_ring(const Burst& burst, const Sync& sync, int list_size, const RingDensity& density,
                            bool wants_magnitudes)
{
    RingSearch search(burst, sync, density);
    RingResult result{search.decode(burst.crc_init, list_size), {}, search.window()};
    if (wants_magnitudes && result.packet.crc_ok)
        result.magnitudes = search.magnitudes(result.packet);
    return result;
}

} // namespace gr::deeptrellis::ble
