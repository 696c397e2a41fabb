// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/network_decoder.h"

#include "core/ble/decode/conditioning.h"
#include "core/dsp/resampler.h"
#include "core/gfsk/modulator.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr int kContext = 12;           // symbols that the network sees to either side of those that are used
constexpr int kCodedKnownSymbols = 64; // the address's last: enough to fit the carrier
constexpr int kOpeningSteps = 24;

int address_symbols(Phy phy) { return kAddressBits * address_step(phy); }
int tracked_symbols(Phy phy) { return is_coded(phy) ? kCodedKnownSymbols : kAddressBits; }

Fit synchronise(const Burst& burst)
{
    // A wobbling carrier takes this much from a coherent sum over LE Coded's address only if it matters.
    constexpr float kCoherent = 0.75F;
    const Samples samples = burst.samples.view();
    if (!is_coded(burst.sighting.phy))
        return fit_known_symbols(samples, burst.sighting);
    const Conditioned reception(samples, burst.sighting, false, burst.effort);
    Fit tracked{burst.sighting, reception.raw_sync().steady.amplitude,
                reception.sync().snr() * static_cast<float>(address_symbols(Phy::s8))};
    const Fit coherent = fit_known_symbols(samples, burst.sighting);
    return coherent.amplitude > kCoherent * tracked.amplitude ? coherent : tracked;
}

/// Steady, agile, and the floor, which takes any modulation index from 0.3 to 0.7 and a poor oscillator.
std::array<gfsk::Dynamics, 3> trackers(Phy phy)
{
    constexpr float kWander = 0.05F, kIndex = 0.1F;
    gfsk::Dynamics loose = loose_dynamics(phy, kWander);
    loose.index = kIndex * kIndex;
    return {dynamics(phy, Agility::steady), dynamics(phy, Agility::agile), loose};
}

/// The symbols from the address's first on.
Bits sent_symbols(Phy phy, const Burst& air, uint32_t access_address, const Bytes& body)
{
    const Bits all = symbols(phy, access_address, body, air.whitening);
    return {all.begin() + preamble_symbols(phy), all.end()};
}

} // namespace

NetworkDecoder::NetworkDecoder(const std::shared_ptr<const Burst>& burst)
    : NetworkDecoder(burst, synchronise(*burst), burst->crc_init)
{
}

NetworkDecoder::NetworkDecoder(std::shared_ptr<const Burst> air, const Fit& fit, uint32_t crc_init)
    : air_(std::move(air)), fit_(fit), crc_init_(crc_init),
      origin_(address_symbols(fit.sighting.phy) - tracked_symbols(fit.sighting.phy) - kContext),
      wanted_until_(origin_), prospect_(fit.score)
{
    const Phy phy = opening_phy(fit.sighting.phy);
    if (fit.amplitude > 0 && std::isfinite(1 / fit.amplitude))
        wanted_until_ =
            address_symbols(phy) + kContext +
            symbols_per_bit(phy) * (kOpeningSteps + (is_coded(phy) ? kIndicatorBits + kTailBits : 0));
}

std::vector<Complex> NetworkDecoder::synchronised(int first, int count) const
{
    // The rate may be a thousandth off four or two samples a symbol, which is little over a piece.
    constexpr int kPiece = 64;
    constexpr float kLoudest = 1e3F;
    const Sighting& sighting = fit_.sighting;
    const int phases = sighting.phy == Phy::le2m ? 2 : 1;
    const double sps = sighting.samples_per_symbol(),
                 frequency = 2 * kPi * sighting.carrier_hz / sighting.samp_rate;
    const auto scaled = [&](float value) { return std::clamp(value / fit_.amplitude, -kLoudest, kLoudest); };
    std::vector<Complex> result(static_cast<size_t>(count) * kOversampling);
    SampleBuffer piece;
    for (int done = 0; done < count; done += kPiece) {
        const int samples = std::min(kPiece, count - done) * kOversampling / phases;
        for (int phase = 0; phase < phases; ++phase) {
            const double offset = (first + done) * sps + 0.5 * phase;
            dsp::resample(air_->samples.view(),
                          {sighting.position + offset, 1, samples, frequency * offset, frequency}, piece);
            for (int i = 0; i < samples; ++i)
                result[done * kOversampling + i * phases + phase] = {scaled(piece.re[i]),
                                                                     scaled(piece.im[i])};
        }
    }
    return result;
}

int NetworkDecoder::wanted_symbols() const
{
    return is_finished()
               ? 0
               : wanted_until_ - origin_ - std::max(static_cast<int>(costs_.size()) - 2 * kContext, 0);
}

std::vector<Complex> NetworkDecoder::wanted() const
{
    return synchronised(wanted_until_ - wanted_symbols(), wanted_symbols());
}

int NetworkDecoder::symbols_to_end(Phy phy, int payload_bytes) const
{
    return packet_symbols(phy, payload_bytes) - preamble_symbols(phy);
}

void NetworkDecoder::take(const float* costs, size_t symbols, int classes, int list_size)
{
    const bool is_header = costs_.empty();
    const size_t seen_twice = is_header ? 0 : kContext, kept = costs_.size() - seen_twice;
    require((classes == 2 || classes == 8) && symbols == wanted_until_ - origin_ - kept + seen_twice,
            "the model must give 2 or 8 costs for each symbol");
    costs_.resize(kept);
    for (size_t symbol = seen_twice; symbol < symbols; ++symbol)
        costs_.push_back(SymbolCosts::of(costs + symbol * classes, classes));
    const int have = wanted_until_;
    wanted_until_ = origin_;

    std::vector<Header> headers;
    int needed = have;
    for (const gfsk::Dynamics& tracker : trackers(opening_phy(fit_.sighting.phy))) {
        if (auto header = read_header(tracker)) {
            std::vector<FrameLength> lengths = header->frame.header().others();
            lengths.push_back(header->frame.header().likeliest());
            for (const FrameLength& length : lengths)
                if (length.bytes() <= header->most_bytes)
                    needed =
                        std::max(needed, symbols_to_end(header->frame.phy(), length.bytes()) + kContext / 2);
            prospect_ = headers.empty() ? header->margin : std::max(prospect_, header->margin);
            headers.push_back(std::move(*header));
        }
    }
    if (is_header && needed > have) {
        wanted_until_ = needed;
        return;
    }
    for (size_t i = 0; i < headers.size(); ++i) {
        const int paths = i < 2 ? list_size : std::max(list_size / 2, 1);
        if (Packet packet = headers[i].frame.decode(crc_init_, paths, false); packet.crc_ok) {
            packet_ = std::move(packet);
            return measure();
        }
    }
}

std::optional<NetworkDecoder::Header> NetworkDecoder::read_header(const gfsk::Dynamics& tracker) const
{
    // Of 160 simulated packets that were decoded near their limit, the worst had losses of 0.17 uncoded and
    // 0.30 at S=2. S=8 can be decoded from symbols that are hardly read at all.
    constexpr float kMostLoss = 0.25F, kMostS2Loss = 0.45F, kMostS8Loss = 0.7F;
    // In nats. A limit of 5 decoded no more packets than 1, and a longer length costs the network time.
    constexpr float kLengthCost = 3, kLongerLengthCost = 0.7F;

    const Sighting& sighting = fit_.sighting;
    Phy phy = opening_phy(sighting.phy);
    const int address_end = address_symbols(phy);
    const Bits start = sent_symbols(phy, *air_, sighting.access_address, {});
    SymbolSearch search(costs_, kContext,
                        {start.begin() + address_end - tracked_symbols(phy), start.begin() + address_end},
                        tracker);
    int state = sync_word(phy, sighting.access_address).end_state;
    if (is_coded(phy)) {
        SymbolSearch as_s2 = search;
        const Bits other = sent_symbols(Phy::s2, *air_, sighting.access_address, {});
        const int block_end = address_end + (kIndicatorBits + kTailBits) * symbols_per_bit(Phy::s8);
        search.follow({start.begin() + address_end, start.begin() + block_end});
        as_s2.follow({other.begin() + address_end, other.begin() + block_end});
        if (as_s2.cost() < search.cost()) {
            phy = Phy::s2;
            search = as_s2;
        }
        state = 0;
    }
    const float margin = 1 - search.known_loss() / (phy == Phy::s8   ? kMostS8Loss
                                                    : phy == Phy::s2 ? kMostS2Loss
                                                                     : kMostLoss);
    if (!(margin > 0))
        return std::nullopt;
    search.enter(phy, state);

    const double room = (air_->samples.size() - sighting.position) / sighting.samples_per_symbol() + 1;
    const int most_bytes =
        static_cast<int>(std::floor((room - symbols_to_end(phy, 0)) / (8 * symbols_per_bit(phy))));
    const FrameRules rules{phy,         sighting.access_address, air_->whitening, kOpeningSteps,
                           kLengthCost, kLongerLengthCost,       most_bytes,      false};
    return Header{{{search}, rules}, margin, most_bytes};
}

void NetworkDecoder::measure()
{
    // The product of neighbouring correlations gives the amplitude and the frequency whatever the carrier
    // does.
    constexpr int kRun = 4 * kOversampling;
    constexpr float kLeastNoise = 1e-3F;
    Bytes body = packet_.pdu;
    body.insert(body.end(), packet_.crc.begin(), packet_.crc.end());
    const Bits sent = sent_symbols(packet_.phy, *air_, fit_.sighting.access_address, body);
    gfsk::Transmitter transmitter;
    transmitter.mod_index = packet_.measurement.index;
    const auto expected = gfsk::modulate(sent, transmitter);
    const auto seen = synchronised(0, static_cast<int>(sent.size()));
    const int runs = static_cast<int>(seen.size()) / kRun;
    Complex neighbours, before;
    float total = 0;
    for (int run = 0; run < runs; ++run) {
        Complex sum;
        for (int i = run * kRun; i < (run + 1) * kRun; ++i) {
            sum += seen[i] * std::conj(expected[i]) / static_cast<float>(kRun);
            total += power(seen[i]) / static_cast<float>(runs * kRun);
        }
        neighbours += sum * std::conj(before) / static_cast<float>(runs - 1);
        before = sum;
    }
    const float signal = std::max(std::abs(neighbours), 1e-6F);
    const auto band = static_cast<float>(fit_.sighting.samples_per_symbol());
    gfsk::Measurement& result = packet_.measurement;
    result.amplitude = fit_.amplitude * std::sqrt(signal);
    result.snr = band * signal / std::max(total - signal, kLeastNoise * signal);
    result.frequency = static_cast<float>(2 * kPi * fit_.sighting.carrier_hz / symbol_rate(packet_.phy)) +
                       std::arg(neighbours) * kOversampling / kRun;
}

} // namespace gr::deeptrellis::ble
