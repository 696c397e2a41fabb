// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/ble/band_plan.h"

#include "core/require.h"

#include <set>

namespace gr::deeptrellis::ble {
namespace {

// A tuner reports its centre a few hertz off the one asked for.
constexpr double kSlackHz = 1e3;

std::string folded(const std::string& text)
{
    std::string result;
    for (const unsigned char letter : text)
        if (!std::isspace(letter))
            result.push_back(static_cast<char>(std::tolower(letter)));
    return result;
}

std::set<std::string> phy_names(const std::string& phys)
{
    std::set<std::string> names;
    std::istringstream list(phys.empty() ? "1m,2m,coded" : folded(phys));
    for (std::string name; std::getline(list, name, ',');)
        names.insert(name);
    const bool known = std::all_of(names.begin(), names.end(), [](const auto& name) {
        return name == "1m" || name == "2m" || name == "coded";
    });
    require(known && !names.empty(), "the PHYs must be some of 1M,2M,coded, not '", phys, "'");
    return names;
}

// The channeliser's filter falls off over this much of the input's edges.
constexpr double kTaperHz = 50e3;

std::vector<int> aliases_of(int channel, const ble_settings& settings)
{
    constexpr double kMostOffsetHz = 200e3;
    std::vector<int> aliases;
    // Only the whitening tells an alias.
    for (int other = 0; other < kChannels && folded(settings.whitening) == "auto"; ++other)
        if (std::abs(std::abs(channel_hz(other) - channel_hz(channel)) - settings.samp_rate) < kMostOffsetHz)
            aliases.push_back(other);
    return aliases;
}

/// The option `without` names the parts to leave out, with commas between them.
band::Effort effort_for(const ble_settings& settings)
{
    using band::Effort;
    static const std::map<std::string, uint32_t> parts{
        {"echoes", Effort::echoes},         {"tones", Effort::tones}, {"noise_bursts", Effort::noise_bursts},
        {"collisions", Effort::collisions}, {"ring", Effort::ring},   {"phase_noise", Effort::phase_noise}};
    Effort effort;
    const auto without = settings.options.find("without");
    std::istringstream list(without == settings.options.end() ? "" : without->second);
    for (std::string name; std::getline(list, name, ',');) {
        require(parts.count(name) > 0, "the receiver has no defence named '", name, "'");
        effort = effort.without(parts.at(name));
    }
    return effort;
}

} // namespace

int antennas_of(const ble_settings& settings)
{
    const auto found = settings.options.find("antennas");
    const std::string count = found == settings.options.end() ? "1" : found->second;
    require(count == "1" || count == "2", "there must be 1 or 2 antennas, not ", count);
    return count == "2" ? 2 : 1;
}

void check_samp_rate(double samp_rate)
{
    require(samp_rate >= 1e6 && samp_rate <= 122.88e6, "the sample rate must be 1 to 122.88 Msps, not ",
            samp_rate / 1e6, " Msps");
}

int whitening_index(const std::string& whitening, int channel)
{
    const std::string word = folded(whitening);
    if (word == "auto" || word == "off")
        return word == "auto" ? channel : kWhiteningOff;
    int index = 0;
    while (index < kChannels && word != std::to_string(index))
        ++index;
    require(index < kChannels, "whitening must be auto, off or a channel index from 0 to 39, not '",
            whitening, "'");
    return index;
}

BandPlan plan_band(const ble_settings& settings)
{
    check_samp_rate(settings.samp_rate);
    require(settings.channel || settings.freq,
            "the channel is unknown: give a channel index or the centre frequency");
    require(settings.crc_init < 1U << kCrcBits, "the CRC start must fit 24 bits");
    const double wanted_hz = settings.channel ? channel_hz(*settings.channel) : 0;
    const double centre = settings.freq.value_or(wanted_hz), reach = settings.samp_rate / 2;
    const auto phys = phy_names(settings.phys);
    const band::Effort effort = effort_for(settings);

    BandPlan plan{
        settings.samp_rate, {}, {settings.access_address, settings.crc_init, Link::Kind::advertising}};
    plan.find_links = settings.find_links;
    plan.antennas = antennas_of(settings);
    if (settings.access_address != kAdvertisingAddress)
        plan.link.kind = Link::Kind::unknown;
    for (int index = 0; index < kChannels; ++index) {
        const double offset = channel_hz(index) - centre, room = reach - std::abs(offset) + kSlackHz;
        if (settings.channel.value_or(index) == index && room >= 0.5e6)
            plan.channels.push_back({index,
                                     offset,
                                     whitening_index(settings.whitening, index),
                                     phys.count("1m") > 0,
                                     phys.count("2m") > 0 && room >= 1e6,
                                     phys.count("coded") > 0,
                                     {settings.air, plan.link, settings.samp_rate},
                                     effort,
                                     -reach - offset + kTaperHz,
                                     reach - offset - kTaperHz,
                                     aliases_of(index, settings)});
    }
    std::sort(plan.channels.begin(), plan.channels.end(),
              [](const ChannelPlan& a, const ChannelPlan& b) { return a.offset_hz < b.offset_hz; });

    const double low = (centre - reach) / 1e6, high = (centre + reach) / 1e6;
    require(!plan.channels.empty() || !settings.channel, "channel ", settings.channel.value_or(0), " (",
            wanted_hz / 1e6, " MHz) is outside the band, ", low, " to ", high, " MHz");
    require(!plan.channels.empty(), "no Bluetooth channel (2402 to 2480 MHz) lies within the band, ", low,
            " to ", high, " MHz");
    const bool room_for_2m =
        std::any_of(plan.channels.begin(), plan.channels.end(), [](const auto& c) { return c.le2m; });
    require(room_for_2m || settings.phys.empty() || !phys.count("2m"),
            "LE 2M needs 2 MHz of the band around its channel: record at a higher rate, or leave 2M out");
    return plan;
}

} // namespace gr::deeptrellis::ble
