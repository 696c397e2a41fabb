// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/detect/coded.h"

#include "core/ble/detect/thresholds.h"
#include "core/dsp/fourier.h"
#include "core/dsp/kernels.h"

#include <numeric>

namespace gr::deeptrellis::ble {
namespace {

constexpr double kRate = 2e6;
constexpr int kLineBin = 16; // 250 kHz
constexpr int kChipSamples = 8, kHalfChip = kChipSamples / 2;
constexpr int kAddressChips = 2 * kAddressBits;
constexpr int kStarts = CodedDetector::kFrame / kChipSamples;

// The six frames cover the 376 S=8 symbols of any coded packet best when the address begins this far into
// them.
constexpr int kFirstStart = 104;

} // namespace

void CodedDetector::skip()
{
    products_[next_] = {};
    next_ = (next_ + 1) % kFrames;
}

bool CodedDetector::advance(const dsp::Tape& stream, int64_t frame, bool look)
{
    dsp::Fourier& fourier = dsp::Fourier::of_thread(kFrame);
    dsp::interleave(stream.at(frame, kFrame), fourier.input());
    const Complex* spectrum = fourier.execute();

    // Each frame is scaled to its own power, so that neither level nor a loud neighbour in time matters.
    constexpr int kBand = kReach + kLineBin;
    Complex band[2 * kBand];
    std::copy_n(spectrum, kBand, std::copy_n(spectrum + kFrame - kBand, kBand, band));
    const float scale = 2 * kBand / (dsp::sums(band, 2 * kBand).energy + 1e-34F);
    Products& products = products_[next_];
    for (int bin = 0; bin < kBins; ++bin) {
        const Complex product = band[bin + 2 * kLineBin] * std::conj(band[bin]);
        products.re[bin] = scale * product.real();
        products.im[bin] = scale * product.imag();
    }
    next_ = (next_ + 1) % kFrames;

    const auto pilot = look ? find_pilot() : std::nullopt;
    // Another packet's pilot, on top of this one, has another carrier or another timing.
    constexpr double kSameCarrier = 2 * kPi / kFrame, kSameTiming = 0.5;
    const bool goes_on = pilot && pilot->strong && strong_ &&
                         std::abs(pilot->frequency - frequency_) < kSameCarrier &&
                         std::abs(std::remainder(pilot->timing - timing_, kHalfChip)) < kSameTiming;
    pilot_age_ = goes_on ? pilot_age_ + 1 : 0;
    strong_ = false;
    if (pilot)
        demodulate(stream, frame, *pilot);
    return pilot.has_value();
}

std::optional<CodedDetector::Pilot> CodedDetector::find_pilot() const
{
    // Zeros follow the bins, so that runs may begin at any of them.
    constexpr int kRuns = 48, kSteadyBins = 3, kWobblingBins = 7;
    struct {
        float re[kRuns + kWobblingBins], im[kRuns + kWobblingBins];
    } total{};
    for (int bin = 0; bin < kBins; ++bin) {
        float re = 0, im = 0;
        for (const Products& products : products_) {
            re += products.re[bin];
            im += products.im[bin];
        }
        total.re[bin] = re;
        total.im[bin] = im;
    }
    float steady[kRuns], wobbling[kRuns];
    const float steady_score =
        dsp::run_powers({total.re, total.im, kRuns}, kSteadyBins, steady) / kSteadyBins;
    const float wobbling_score =
        dsp::run_powers({total.re, total.im, kRuns}, kWobblingBins, wobbling) / kWobblingBins;
    if (!(std::max(steady_score, wobbling_score) > finding::kLeastPilot * kFrames))
        return std::nullopt;

    const float* powers = steady_score > wobbling_score ? steady : wobbling;
    const auto first = static_cast<int>(std::max_element(powers, powers + kRuns) - powers);
    const int last = first + (powers == steady ? kSteadyBins : kWobblingBins);
    const auto at = [&](int bin) { return Complex(total.re[bin], total.im[bin]); };
    Complex sum;
    for (int bin = first; bin < last; ++bin)
        sum += at(bin);
    float moment = 0, mass = 0;
    for (int bin = first; bin < last; ++bin) {
        const float weight = std::max((at(bin) * std::conj(sum)).real(), 0.0F);
        moment += weight * (bin - kReach);
        mass += weight;
    }
    const double turns = -std::arg(sum) / (2 * kPi);
    return Pilot{2 * kPi * moment / mass / kFrame, kHalfChip * (turns - std::floor(turns)),
                 std::max(steady_score, wobbling_score) > finding::kStrongPilot * kFrames};
}

void CodedDetector::demodulate(const dsp::Tape& stream, int64_t frame, const Pilot& pilot)
{
    // One more chip at either end serves as a phase reference.
    constexpr int kChips = kStarts + kAddressChips, kHalves = 2 * (kChips + 2),
                  kSamples = kHalves * kHalfChip;
    const double whole = std::ceil(pilot.timing);
    const int64_t from =
        frame - (kFrames - 1) * kFrame + kFirstStart - kChipSamples + static_cast<int>(whole);
    first_chip_ = from + kChipSamples + pilot.timing - whole;
    frequency_ = pilot.frequency;
    timing_ = pilot.timing;
    strong_ = pilot.strong;

    float pilot_taps[kChipSamples], data_taps[kChipSamples];
    for (int i = 0; i < kChipSamples; ++i) {
        const Complex shape = phasor(2 * kPi * (i + whole - pilot.timing) / kChipSamples);
        pilot_taps[i] = shape.real();
        data_taps[i] = std::abs(shape.imag());
    }
    centred_.resize(kSamples + kChipSamples);
    dsp::rotate(stream.at(from, kSamples + kChipSamples), 0, -pilot.frequency, centred_.re.data(),
                centred_.im.data());
    for (const auto& [taps, out] : {std::pair{pilot_taps, &pilot_}, std::pair{data_taps, &data_}}) {
        out->resize(kHalves);
        dsp::fir(centred_.re.data(), taps, kChipSamples, out->re.data(), kHalves, kHalfChip);
        dsp::fir(centred_.im.data(), taps, kChipSamples, out->im.data(), kHalves, kHalfChip);
    }

    const Samples pilots = pilot_.view(), data = data_.view();
    const dsp::Envelope envelope = dsp::envelope(pilots);
    const float scale = 1 / (envelope.typical_power + 1e-34F);
    // A chip is a product, so a burst of noise would outweigh all the rest. The limits are over the geometric
    // mean, above which steady noise peaks about 10 times.
    constexpr float kLoudPeak = 20, kLoudChip = 4;
    for (int pairing = 0; pairing < 2; ++pairing) {
        chips_[pairing].resize(kChips);
        float* __restrict re = chips_[pairing].re.data(), * __restrict im = chips_[pairing].im.data();
        for (int chip = 0; chip < kChips; ++chip) {
            const int at = 2 * (chip + 1) + pairing;
            const Complex value =
                data[at] * std::conj(scale * (pilots[at - 2] + pilots[at] + pilots[at + 2]));
            re[chip] = value.imag();
            im[chip] = value.real();
        }
        for (int chip = 0; chip < kChips && envelope.peak_power * scale > kLoudPeak; ++chip) {
            const int at = 2 * (chip + 1) + pairing;
            const float level =
                (power(pilots[at - 2]) + power(pilots[at]) + power(pilots[at + 2]) + power(data[at])) *
                scale / 4;
            const float weight = kLoudChip / std::max(level, kLoudChip);
            re[chip] *= weight * weight;
            im[chip] *= weight * weight;
        }
    }
}

std::vector<uint32_t> CodedDetector::read_addresses() const
{
    // A Viterbi search of the code for every start at once. Each survivor carries its bits, the newest
    // highest.
    constexpr int kStates = 8;
    struct Survivors {
        float match[kStates][kStarts];
        uint32_t bits[kStates][kStarts];
    };
    std::vector<uint32_t> addresses;
    // An address lies at a packet's start, and the detector has passed it by the time the pilot fills all its
    // frames twice.
    const bool may_be_address = strong_ && pilot_age_ < 2 * kFrames;
    static const auto pairs = [] {
        std::array<std::array<float, 2>, kStates> signs{};
        for (unsigned state = 0; state < kStates; ++state)
            signs[state] = {coded_pair(state)[0] ? 1.0F : -1.0F, coded_pair(state)[1] ? 1.0F : -1.0F};
        return signs;
    }();
    for (int pairing = 0; may_be_address && pairing < 2; ++pairing) {
        Survivors old{}, next{};
        for (int state = 1; state < kStates; ++state)
            std::fill_n(old.match[state], kStarts, -1e30F);
        const auto step = [&](int bit, const Survivors& __restrict from, Survivors& __restrict to) {
            float chips[kStarts + 1];
            std::copy_n(chips_[pairing].re.data() + 2L * bit, kStarts + 1, chips);
            for (unsigned state = 0; state < kStates; ++state) {
                // Both generators tap the oldest bit, so the two branches into a state send opposite chips.
                const auto [first, second] = pairs[state];
                const unsigned lower = state / 2, upper = lower + kStates / 2;
#pragma GCC unroll 1
                for (int start = 0; start < kStarts; ++start) {
                    const float fit = first * chips[start] + second * chips[start + 1];
                    const float low = from.match[lower][start] + fit, high = from.match[upper][start] - fit;
                    const uint32_t takes_high = high > low ? ~0U : 0;
                    to.match[state][start] = high > low ? high : low;
                    to.bits[state][start] =
                        ((from.bits[upper][start] & takes_high) | (from.bits[lower][start] & ~takes_high)) >>
                            1 |
                        state << (kAddressBits - 1);
                }
            }
        };
        for (int bit = 0; bit < kAddressBits; bit += 2) {
            step(bit, old, next);
            step(bit + 1, next, old);
        }
        for (int start = 0; start < kStarts; ++start) {
            int best = 0;
            for (int state = 1; state < kStates; ++state)
                best = old.match[state][start] > old.match[best][start] ? state : best;
            addresses.push_back(old.bits[best][start]);
        }
    }
    return addresses;
}

std::optional<Sighting> CodedDetector::search(uint32_t access_address) const
{
    const SyncWord& word = sync_word(Phy::s8, access_address);
    float signs[kAddressChips];
    for (int chip = 0; chip < kAddressChips; ++chip)
        signs[chip] = (word.labels[word.preamble_steps + chip / 2] >> (1 - chip % 2)) & 1 ? 1 : -1;

    std::optional<Sighting> sighting;
    for (int pairing = 0; pairing < 2; ++pairing) {
        const Samples chips = chips_[pairing].view();
        // The energy of the chips differs little from one start to the next, so only the best match is
        // scored.
        const auto offer = [&](const float* squares, bool turned, float least) {
            const auto start = std::max_element(squares, squares + kStarts) - squares;
            const float* planes[] = {chips.re + start, chips.im + start};
            float energy = 1e-20F;
            for (int plane = 0; plane <= turned; ++plane)
                energy +=
                    std::transform_reduce(planes[plane], planes[plane] + kAddressChips, planes[plane], 0.0F);
            const float score = squares[start] / (kAddressChips * energy);
            if (score > least && (!sighting || score > sighting->score))
                sighting = {Phy::s8,
                            access_address,
                            first_chip_ + start * kChipSamples + pairing * kHalfChip,
                            frequency_ / (2 * kPi) * kRate,
                            kChannelRate,
                            Sighting::Origin::coded,
                            score};
        };
        float matches[kStarts], squares[kStarts];
        dsp::fir(chips.re, signs, kAddressChips, matches, kStarts);
        for (int start = 0; start < kStarts; ++start)
            squares[start] = matches[start] * std::abs(matches[start]);
        offer(squares, false, finding::kLeastChipMatch);
        if (!strong_)
            continue;
        dsp::fir(chips.im, signs, kAddressChips, matches, kStarts);
        for (int start = 0; start < kStarts; ++start)
            squares[start] = std::abs(squares[start]) + matches[start] * matches[start];
        offer(squares, true, finding::kLeastTurnedMatch);
    }
    return sighting;
}

} // namespace gr::deeptrellis::ble
