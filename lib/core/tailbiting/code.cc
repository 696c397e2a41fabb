// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/tailbiting/code.h"

#include "core/crc.h"
#include "core/require.h"

#include <array>

namespace gr::deeptrellis::tailbiting {
namespace {

constexpr size_t kMaxPolynomials = 8;

trellis::Trellis trellis_of(const tailbiting_code& settings)
{
    require(settings.constraint_length >= 2 && settings.constraint_length <= 9,
            "the constraint length must be 2 to 9, not ", settings.constraint_length);
    require(!settings.polynomials.empty() && settings.polynomials.size() <= kMaxPolynomials,
            "a tail-biting code has 1 to 8 polynomials, not ", settings.polynomials.size());
    return trellis::Trellis::convolutional(settings.polynomials, settings.constraint_length);
}

void require_fit(const char* name, uint64_t value, size_t bits)
{
    require(value >> bits == 0, name, " 0x", std::hex, value, std::dec, " does not fit a CRC of ", bits,
            " bits");
}

/// 3GPP TS 36.212, section 5.1.4.2. Each polynomial's bits are written along the rows of a table, after
/// enough blanks to fill it, and read down its columns. The tables follow each other round a circular buffer.
RateMatching lte_rate_matching(int word_bits, int rate, int sent_bits)
{
    constexpr std::array<int, 32> kColumns{1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31,
                                           0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30};
    constexpr int kWidth = kColumns.size();
    const int most = std::max(Code::max_sent_bits, word_bits * rate);
    require(sent_bits >= word_bits && sent_bits <= most, "sent_bits must be ", word_bits,
            " (the message and its CRC) to ", most, ", not ", sent_bits);
    const int blanks = (kWidth - word_bits % kWidth) % kWidth;
    std::vector<int> buffer;
    for (int polynomial = 0; polynomial < rate; ++polynomial)
        for (const int column : kColumns)
            for (int step = column - blanks; step < word_bits; step += kWidth)
                if (step >= 0)
                    buffer.push_back(step * rate + polynomial);
    std::vector<int> sources(sent_bits);
    for (size_t bit = 0; bit < sources.size(); ++bit)
        sources[bit] = buffer[bit % buffer.size()];
    return {buffer.size(), std::move(sources)};
}

} // namespace

Code::Code(const tailbiting_code& settings)
    : d_trellis(trellis_of(settings)), d_memory(settings.constraint_length - 1),
      d_rate(settings.polynomials.size()), d_message_bits(settings.message_bits)
{
    const int crc_bits = settings.crc_bits;
    require(crc_bits >= 0 && crc_bits <= 32, "crc_bits must be 0 to 32, not ", crc_bits);
    require(settings.message_bits >= 1 && settings.message_bits <= max_word_bits - crc_bits,
            "message_bits must be 1 to ", max_word_bits - crc_bits, ", not ", settings.message_bits,
            ": cc_decoder takes longer tail-biting frames");
    d_checks.resize(d_message_bits + crc_bits);
    require(word_bits() >= d_memory, "a frame of ", word_bits(),
            " bits is shorter than the code's memory of ", d_memory);
    d_matching = settings.sent_bits == 0 ? RateMatching(coded_bits())
                                         : lte_rate_matching(static_cast<int>(word_bits()),
                                                             static_cast<int>(d_rate), settings.sent_bits);
    set_crc_mask(settings.crc_mask);
    if (crc_bits == 0)
        return;
    require_fit("crc_poly", settings.crc_poly, crc_bits);
    require_fit("crc_init", settings.crc_init, crc_bits);
    require(settings.crc_poly % 2 == 1, "crc_poly must be odd, with its highest term first, not 0x", std::hex,
            settings.crc_poly);

    const Crc crc(crc_bits, settings.crc_poly);
    d_checks = crc.columns(word_bits());
    d_empty_crc = crc.shift(settings.crc_init, d_message_bits);
}

void Code::require_mask(uint32_t mask) const { require_fit("crc_mask", mask, word_bits() - d_message_bits); }

void Code::set_crc_mask(uint32_t mask)
{
    require_mask(mask);
    d_mask = mask;
}

uint32_t Code::sum_checks(const uint8_t* bits, size_t count) const
{
    uint32_t sum = d_empty_crc;
    for (size_t bit = 0; bit < count; ++bit)
        sum ^= d_checks[bit] & -static_cast<uint32_t>(bits[bit] & 1);
    return sum;
}

void Code::append_crc(const uint8_t* message, uint8_t* word) const
{
    const uint32_t crc = sum_checks(message, d_message_bits) ^ d_mask;
    for (size_t bit = 0; bit < word_bits(); ++bit)
        word[bit] = (bit < d_message_bits ? message[bit] : crc >> (word_bits() - 1 - bit)) & 1;
}

int Code::state_of(const uint8_t* word) const
{
    int state = 0;
    for (size_t bit = word_bits() - d_memory; bit < word_bits(); ++bit)
        state = d_trellis.next_state(state, word[bit]);
    return state;
}

void Code::encode(const uint8_t* message, uint8_t* sent) const
{
    std::vector<uint8_t> word(word_bits()), coded(coded_bits());
    std::vector<int32_t> symbols(word_bits());
    append_crc(message, word.data());
    d_trellis.encode(word.data(), word_bits(), state_of(word.data()), symbols.data());
    for (size_t step = 0, at = 0; step < word_bits(); ++step)
        for (size_t bit = d_rate; bit-- > 0;)
            coded[at++] = symbols[step] >> bit & 1;
    d_matching.select(coded.data(), 1, sent);
}

int Code::from_authors(int number) const
{
    int state = 0;
    for (size_t bit = 0; bit < d_memory; ++bit)
        state = 2 * state + (~number >> bit & 1);
    return state;
}

} // namespace gr::deeptrellis::tailbiting
