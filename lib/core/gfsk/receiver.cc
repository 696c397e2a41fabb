// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/receiver.h"

#include "core/gfsk/audio/audio_demodulator.h"

namespace gr::deeptrellis::gfsk {

Receiver::Receiver(const Settings& settings) : is_inverted_(settings.mod_index < 0)
{
    Settings upright = settings;
    upright.mod_index = std::abs(settings.mod_index);
    if (settings.is_audio)
        audio_ = std::make_unique<AudioDemodulator>(upright);
    else
        complex_.emplace(upright);
}

Receiver::~Receiver() = default;

void Receiver::push(const void* samples, size_t count, std::vector<Symbol>& symbols)
{
    const size_t first = symbols.size();
    if (complex_)
        complex_->push(static_cast<const Complex*>(samples), count, symbols);
    else
        audio_->push(static_cast<const float*>(samples), count, symbols);
    review(symbols, first);
}

void Receiver::finish(std::vector<Symbol>& symbols)
{
    const size_t first = symbols.size();
    if (complex_)
        complex_->finish(symbols);
    else
        audio_->finish(symbols);
    review(symbols, first);
}

void Receiver::review(std::vector<Symbol>& symbols, size_t first)
{
    for (size_t k = first; k < symbols.size(); ++k) {
        four_level_symbols_ += symbols[k].has_four_levels;
        if (is_inverted_)
            symbols[k].invert();
    }
}

} // namespace gr::deeptrellis::gfsk
