// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>

#include <vector>

namespace gr::deeptrellis {

/// A GFSK demodulator with its own timing and carrier recovery, as coherent as the signal allows.
///
/// Complex samples in; one float for each symbol out, ln P(1)/P(0), where 1 is the higher frequency. Stream
/// tags pass, and the tags `lock`, `lock_update` and `unlock` are added (see docs/gfsk.md).
class DEEPTRELLIS_API gfsk_demod : virtual public gr::block {
public:
    using sptr = std::shared_ptr<gfsk_demod>;

    /// `max_carrier_offset` is in symbol rates, either way. With a negative index, 1 is the lower frequency.
    static sptr make(double samples_per_symbol, double bt = 0.5, double mod_index = 0.5,
                     double max_carrier_offset = 0.25);

    /// The same with the two arrays of a learned model, each flattened.
    static sptr make_learned(double samples_per_symbol, double bt, double mod_index,
                             double max_carrier_offset, const std::vector<float>& deviation,
                             const std::vector<float>& priors);

    /// For a receiver's audio, as floats: two tones around `carrier`, which is in symbol rates, or with a
    /// carrier of 0, an FM discriminator's output.
    static sptr make_audio(double samples_per_symbol, double carrier, double bt = 0.5, double mod_index = 0.5,
                           double max_carrier_offset = 0.25, const std::vector<float>& deviation = {},
                           const std::vector<float>& priors = {});
};

/// The same demodulator for bursts: the soft bits after each sync word leave the port `out` as a PDU.
class DEEPTRELLIS_API gfsk_burst_demod : virtual public gr::block {
public:
    using sptr = std::shared_ptr<gfsk_burst_demod>;

    /// `sync_word` holds one bit in each element, first sent first.
    static sptr make(double samples_per_symbol, const std::vector<uint8_t>& sync_word, int max_bits,
                     double bt = 0.5, double mod_index = 0.5, double max_carrier_offset = 0.25,
                     const std::vector<float>& deviation = {}, const std::vector<float>& priors = {});

    /// For audio, as in gfsk_demod. A discriminator's output may have either polarity.
    static sptr make_audio(double samples_per_symbol, double carrier, const std::vector<uint8_t>& sync_word,
                           int max_bits, double bt = 0.5, double mod_index = 0.5,
                           double max_carrier_offset = 0.25, const std::vector<float>& deviation = {},
                           const std::vector<float>& priors = {});
};

} // namespace gr::deeptrellis
