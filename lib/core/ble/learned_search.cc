#include "core/ble/learned_search.h"

#include "core/ble/interferer.h"

namespace gr::deeptrellis::ble {

LearnedSearch::LearnedSearch(Burst burst) : burst_(std::move(burst))
{
    const Reception reception(burst_.samples.view(), burst_.sighting, false);
    sync_ = reception.sync();
    agility_ = sync_.likeliest;
    if (!reception.is_cancelled())
        return;
    // The phase and timing carry over to the samples as they are.
    for (gfsk::Lock* lock : {&sync_.steady, &sync_.agile}) {
        lock->amplitude /= kAmplitudeAfterCancelling;
        lock->noise = std::max(lock->noise, dsp::envelope(burst_.samples.view()).mean_power);
    }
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
