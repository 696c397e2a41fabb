// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/rate_matching.h"
#include "core/trellis/trellis.h"

#include <gnuradio/deeptrellis/tailbiting_settings.h>

namespace gr::deeptrellis::tailbiting {

/// A word is a message and its CRC. Its last bits are the state in which its code word starts and ends.
class Code {
public:
    static constexpr int max_word_bits = 1 << 18;
    /// Lists, experts and batches keep far more for each step than a circular search does.
    static constexpr size_t max_short_word_bits = 1024;
    /// Unless the code word itself is longer.
    static constexpr int max_sent_bits = 1 << 16;
    /// Certain bits stay finite, so that some word is always best.
    static constexpr float max_soft = 1e15F;

    explicit Code(const tailbiting_code& settings);

    const trellis::Trellis& trellis() const { return d_trellis; }
    size_t states() const { return d_trellis.states(); }
    size_t memory() const { return d_memory; }
    size_t rate() const { return d_rate; } ///< coded bits a step
    size_t message_bits() const { return d_message_bits; }
    size_t word_bits() const { return d_checks.size(); }
    size_t coded_bits() const { return word_bits() * d_rate; }
    size_t sent_bits() const { return d_matching.sent_bits(); }
    const RateMatching& matching() const { return d_matching; }

    uint32_t crc_mask() const { return d_mask; }
    void set_crc_mask(uint32_t mask);
    void require_mask(uint32_t mask) const;

    /// The word's CRC plus that of its message: the mask with which it would pass.
    uint32_t mask_of(const uint8_t* word) const { return sum_checks(word, word_bits()); }

    void append_crc(const uint8_t* message, uint8_t* word) const;
    int state_of(const uint8_t* word) const;

    /// Writes the bits that are sent for a message.
    void encode(const uint8_t* message, uint8_t* sent) const;

    /// The state that Raviv, Schwartz and Be'ery give this number: their bits are inverted and reversed.
    int from_authors(int number) const;

private:
    uint32_t sum_checks(const uint8_t* bits, size_t count) const;

    trellis::Trellis d_trellis;
    size_t d_memory;
    size_t d_rate;
    size_t d_message_bits;
    std::vector<uint32_t> d_checks; ///< what each bit adds to the syndrome
    uint32_t d_empty_crc = 0;       ///< of a message of zeros
    uint32_t d_mask = 0;
    RateMatching d_matching{1};
};

} // namespace gr::deeptrellis::tailbiting
