// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/network_decoder.h"

#include "core/ble/burst_decoder.h"
#include "core/dsp/resampler.h"
#include "core/gfsk/modulator.h"
#include "core/require.h"

namespace gr::deeptrellis::ble {
namespace {

constexpr int kContext = 12;           // symbols that the network sees to either side of those that are used
constexpr int kCodedKnownSymbols = 64; // the address's last: enough to fit the carrier
constexpr int kLengthBits = 8, kCteBit = 5, kOpeningSteps = 24;
constexpr float kMostCost = 16; // nats: no path further behind is tried

int address_symbols(Phy phy) { return kAddressBits * (is_coded(phy) ? symbols_per_bit(Phy::s8) : 1); }
int tracked_symbols(Phy phy) { return is_coded(phy) ? kCodedKnownSymbols : kAddressBits; }

Fit synchronise(const Burst& burst)
{
    // A wobbling carrier takes this much from a coherent sum over LE Coded's address only if it matters.
    constexpr float kCoherent = 0.75F;
    const Samples samples = burst.samples.view();
    if (!is_coded(burst.sighting.phy))
        return fit_known_symbols(samples, burst.sighting);
    const Reception reception(samples, burst.sighting, false);
    Fit tracked{burst.sighting, reception.raw_sync().steady.amplitude,
                reception.sync().snr() * static_cast<float>(address_symbols(Phy::s8))};
    const Fit coherent = fit_known_symbols(samples, burst.sighting);
    return coherent.amplitude > kCoherent * tracked.amplitude ? coherent : tracked;
}

/// The symbols from the address's first on.
Bits sent_symbols(Phy phy, const Burst& air, uint32_t access_address, const Bytes& body)
{
    const Bits all = symbols(phy, access_address, body, air.whitening);
    return {all.begin() + preamble_symbols(phy), all.end()};
}

} // namespace

NetworkDecoder::NetworkDecoder(const std::shared_ptr<const Burst>& burst)
    : NetworkDecoder(burst, synchronise(*burst))
{
}

NetworkDecoder::NetworkDecoder(std::shared_ptr<const Burst> air, const Fit& fit)
    : air_(std::move(air)), fit_(fit),
      origin_(address_symbols(fit.sighting.phy) - tracked_symbols(fit.sighting.phy) - kContext),
      wanted_until_(origin_), prospect_(fit.score)
{
    const Phy phy = is_coded(fit.sighting.phy) ? Phy::s8 : fit.sighting.phy;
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

std::vector<Complex> NetworkDecoder::wanted() const
{
    if (is_finished())
        return {};
    const int first = origin_ + std::max(static_cast<int>(costs_.size()) - 2 * kContext, 0);
    return synchronised(first, wanted_until_ - first);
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
    for (const Agility agility : {Agility::steady, Agility::agile}) {
        if (auto header = read_header(agility)) {
            for (const Length& length : header->lengths)
                needed = std::max(needed, symbols_to_end(header->phy, length.bytes) + kContext / 2);
            prospect_ = header->margin;
            headers.push_back(std::move(*header));
        }
    }
    if (is_header && needed > have) {
        wanted_until_ = needed;
        return;
    }
    for (const Header& header : headers)
        if (decode(header, list_size))
            return measure();
}

std::optional<NetworkDecoder::Header> NetworkDecoder::read_header(Agility agility) const
{
    // Of 160 simulated packets that were decoded near their limit, the worst had losses of 0.17 uncoded and
    // 0.30 at S=2. S=8 can be decoded from symbols that are hardly read at all.
    constexpr float kMostLoss = 0.25F, kMostS2Loss = 0.45F, kMostS8Loss = 0.7F;
    // In nats. A limit of 5 decoded no more packets than 1, and a longer length costs the network time.
    constexpr float kLengthCost = 3, kLongerLengthCost = 0.7F;
    constexpr size_t kMostLengths = 3;
    constexpr int kHeaderPaths = 24;

    const Sighting& sighting = fit_.sighting;
    Phy phy = is_coded(sighting.phy) ? Phy::s8 : sighting.phy;
    const int address_end = address_symbols(phy);
    const Bits start = sent_symbols(phy, *air_, sighting.access_address, {});
    SymbolSearch search(costs_, kContext,
                        {start.begin() + address_end - tracked_symbols(phy), start.begin() + address_end},
                        dynamics(phy, agility));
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

    Header header{search, phy, margin, {}};
    search.extend(std::vector<int8_t>(kOpeningSteps, SymbolSearch::kFree));
    // With these columns a path's checksum is its length field, and then the bit that announces CTEInfo.
    std::vector<uint32_t> columns(kHeaderBits);
    for (int bit = 0; bit < kLengthBits; ++bit)
        columns[kLengthBits + bit] = 1U << bit;
    columns[kCteBit] = 1U << kLengthBits;
    const bool may_have_cte_info = !is_coded(phy) && sighting.access_address != kAdvertisingAddress;
    const Bytes mask = to_bytes(whitening_bits(air_->whitening, kHeaderBits));
    const double room = (air_->samples.size() - sighting.position) / sighting.samples_per_symbol() + 1;
    const auto note = [&](const gfsk::Lattice::Candidate& path) {
        const int field = static_cast<int>((path.checksum ^ mask[1]) & 0xFF);
        const bool has_cte_info = may_have_cte_info && ((path.checksum >> 8) ^ (mask[0] >> kCteBit)) & 1;
        const Length length{field, field + has_cte_info};
        const auto is_same = [&](const Length& other) {
            return other.field == field && other.bytes == length.bytes;
        };
        const bool is_dear = path.cost > kLongerLengthCost &&
                             (header.lengths.empty() || length.bytes > header.lengths.front().bytes);
        if (!is_dear && symbols_to_end(phy, length.bytes) <= room &&
            std::none_of(header.lengths.begin(), header.lengths.end(), is_same))
            header.lengths.push_back(length);
        return header.lengths.size() == kMostLengths;
    };
    search.lattice().find({search.end_costs().data(), columns, kHeaderPaths, kLengthCost}, note);
    return header;
}

bool NetworkDecoder::decode(const Header& header, int list_size)
{
    for (size_t choice = 0; choice < header.lengths.size(); ++choice) {
        const auto [field, bytes] = header.lengths[choice];
        const int count = protected_bits(bytes);
        const int limit = choice == 0 ? list_size : list_size / 4;
        if (limit == 0 || symbols_to_end(header.phy, bytes) > origin_ + static_cast<int>(costs_.size()))
            continue;
        const Bits mask = whitening_bits(air_->whitening, count);
        std::vector<int8_t> constraints(count, SymbolSearch::kFree);
        for (int bit = 0; bit < kLengthBits; ++bit)
            constraints[kLengthBits + bit] =
                static_cast<int8_t>(((field >> bit) & 1) ^ mask[kLengthBits + bit]);
        if (is_coded(header.phy))
            constraints.resize(count + kTailBits, 0);
        SymbolSearch search = header.search;
        search.extend(constraints);

        CrcCheck check = crc_check(count, air_->crc_init);
        for (int i = 0; i < count; ++i)
            check.target ^= mask[i] ? check.columns[i] : 0;
        const int paths = search.expected_errors() > 2 * most_doubt(list_size) ? 1 : limit;
        Bits bits = search.lattice().find({search.end_costs().data(), check.columns, paths, kMostCost},
                                          [&](const gfsk::Lattice::Candidate& path) {
                                              packet_.list_rank = path.rank + static_cast<int>(choice);
                                              return path.checksum == check.target;
                                          });
        if (bits.empty())
            continue;
        bits.resize(count);
        for (int i = 0; i < count; ++i)
            bits[i] ^= mask[i];
        const Bytes body = to_bytes(bits);
        // A good packet with a zero byte after it passes the CRC too.
        if (bytes != field && body.back() == 0)
            continue;
        packet_.pdu.assign(body.begin(), body.end() - kCrcBits / 8);
        packet_.crc.assign(body.end() - kCrcBits / 8, body.end());
        packet_.phy = header.phy;
        packet_.crc_ok = true;
        packet_.measurement.index = search.mod_index();
        return true;
    }
    return false;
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
