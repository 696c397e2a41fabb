// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/decode/learned_search.h"

namespace gr::deeptrellis::ble {

LearnedSearch::LearnedSearch(Burst burst) : burst_(std::move(burst))
{
    sync_ = Conditioned(burst_.samples.view(), burst_.sighting, false, burst_.effort).raw_sync();
    agility_ = sync_.likeliest;
}

std::vector<float> LearnedSearch::powers() const
{
    const Samples samples = burst_.samples.view();
    std::vector<float> result;
    for (auto i = static_cast<int64_t>(std::ceil(sync_.steady.position)); i < samples.size; ++i)
        result.push_back(i < 0 ? 0 : power(samples[i]));
    return result;
}

PacketSearch LearnedSearch::search() const
{
    return {burst_.samples.view(),          burst_.sighting, sync_, agility_, burst_.whitening,
            density_ ? &*density_ : nullptr};
}

bool LearnedSearch::attempt(int list_size)
{
    packet_ = search().decode(burst_.crc_init, list_size, true);
    return packet_.crc_ok;
}

std::vector<Complex> LearnedSearch::aligned() const
{
    return align(burst_.samples.view(), burst_.sighting, sync_, agility_, burst_.whitening, packet_,
                 density_ ? &*density_ : nullptr);
}

} // namespace gr::deeptrellis::ble
