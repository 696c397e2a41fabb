// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/framing.h"

#include "core/require.h"

#include <algorithm>

namespace gr::deeptrellis::polar {
namespace {

size_t count_coded_bits(const Code& code, size_t payload_bits)
{
    const size_t message_bits = code.message_bits();
    require(payload_bits >= 1 && payload_bits <= 2 * message_bits, "a payload of ", payload_bits,
            " bits does not fit two messages of ", message_bits);
    return (payload_bits + message_bits - 1) / message_bits * code.length();
}

} // namespace

Framing::Framing(Code code)
    : code_(std::move(code)), payload_bits_(code_.message_bits()), matching_(code_.length())
{
}

Framing::Framing(Code code, size_t payload_bits, std::vector<int> sources, std::vector<int> shortened)
    : code_(std::move(code)), payload_bits_(payload_bits),
      matching_(count_coded_bits(code_, payload_bits), std::move(sources), std::move(shortened))
{
}

void Framing::encode(const uint8_t* payloads, size_t frames, uint8_t* sent) const
{
    // As many as Code::encode() takes in one pass.
    const size_t batch = std::min<size_t>(frames, 64);
    std::vector<uint8_t> messages(batch * padded_bits());
    std::vector<uint8_t> words(batch * matching_.coded_bits());
    for (size_t first = 0; first < frames; first += batch) {
        const size_t count = std::min(batch, frames - first);
        for (size_t frame = 0; frame < count; ++frame)
            std::copy_n(payloads + (first + frame) * payload_bits_, payload_bits_,
                        &messages[(frame + 1) * padded_bits() - payload_bits_]);
        code_.encode(messages.data(), count * segments(), words.data());
        matching_.select(words.data(), count, sent + first * sent_bits());
    }
}

void Framing::unpad(const uint8_t* messages, size_t frames, uint8_t* payloads) const
{
    for (size_t frame = 0; frame < frames; ++frame)
        std::copy_n(messages + (frame + 1) * padded_bits() - payload_bits_, payload_bits_,
                    payloads + frame * payload_bits_);
}

} // namespace gr::deeptrellis::polar
