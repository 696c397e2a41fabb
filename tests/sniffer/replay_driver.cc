// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR driver that replays a recording at its true pace, round and round, in place of a radio.
//
// Device arguments, also taken from the environment variable REPLAY_ARGS:
//   file         the samples; format (cf32 or cs8) and centre (Hz) describe them
//   overflow_at  loses overflow_for seconds (0.1) at this time
//   vanish_at    stops answering at this time, by vanish = timeout (as a HackRF does), error or abort
//   clock        1 dates the samples, as a USRP does
//   max_rate     the highest rate accepted; real_rate is what it then truly runs at
//   ppm, dc      the crystal's error, and the height of the spike at the centre
//   share        loses all but this share of the samples from lose_from on, unreported, as a Pluto does
//   acts_as      pluto (lists filters up to 10 MHz, but takes any), narrow (takes none wider), lime (its
//                ports), n210 (a 100 MHz clock) or usb2 (logs as a B200 on USB 2 does)
//   warn         a warning to log; sound_card=1 adds an audio device
//   log          a file that receives each setting made
// Like a HackRF it hands over whole transfers, and overflows when 15 (or `transfers`) have not been read.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <iterator>
#include <stdexcept>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using SoapySDR::Kwargs;

constexpr int64_t kTransfersHeld = 15;
constexpr double kTransferSeconds = 131072 / 20e6;
constexpr double kNever = 1e9;

Kwargs with_environment(Kwargs args)
{
    if (const char* text = std::getenv("REPLAY_ARGS"))
        args.merge(SoapySDR::KwargsFromString(text));
    return args;
}

class Replay : public SoapySDR::Device {
public:
    explicit Replay(const Kwargs& args) : args_(with_environment(args))
    {
        std::ifstream file(text("file"), std::ios::binary | std::ios::ate);
        if (!file)
            throw std::runtime_error("no replay device matches");
        stored_.resize(static_cast<size_t>(file.tellg()));
        file.seekg(0).read(reinterpret_cast<char*>(stored_.data()),
                           static_cast<std::streamsize>(stored_.size()));
        if (!text("num_recv_frames").empty())
            log("num_recv_frames", text("num_recv_frames"));
        if (acts_as("usb2"))
            std::cerr << "[INFO] [B200] Operating over USB 2.\n";
    }

    std::string getDriverKey() const override { return "replay"; }
    std::string getHardwareKey() const override { return "Replay"; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 1 : 0; }

    std::vector<std::string> listAntennas(int, size_t) const override
    {
        if (acts_as("lime"))
            return {"NONE", "LNAH", "LNAL", "LNAW"};
        return {"TX/RX", "RX2"};
    }
    void setAntenna(int, size_t, const std::string& name) override { log("antenna", name); }
    std::string getAntenna(int, size_t) const override { return "TX/RX"; }

    std::vector<std::string> listGains(int, size_t) const override { return {"LNA", "AMP", "VGA"}; }
    void setGain(int, size_t, const std::string& name, double gain) override
    {
        log(name, gains_[name] = gain);
    }
    double getGain(int, size_t, const std::string& name) const override { return gains_.at(name); }
    SoapySDR::Range getGainRange(int, size_t, const std::string& name) const override
    {
        return {0, name == "LNA" ? 40.0 : name == "VGA" ? 62.0 : 14.0};
    }

    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int, size_t, const std::string& name, double freq, const Kwargs&) override
    {
        if (name == "RF")
            log("freq", freq_ = std::floor(freq));
    }
    double getFrequency(int, size_t, const std::string& name) const override
    {
        return name == "RF" ? freq_ : 0;
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& name) const override
    {
        return {{0, name == "RF" ? 7.25e9 : 0}};
    }

    void setSampleRate(int, size_t, double rate) override
    {
        log("rate", rate_ = number("real_rate", std::min(rate, number("max_rate", 20e6))));
    }
    double getSampleRate(int, size_t) const override { return rate_; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override
    {
        return {{1e6, number("max_rate", 20e6)}};
    }
    double getMasterClockRate() const override { return acts_as("n210") ? 100e6 : 0; }
    void setBandwidth(int, size_t, double width) override { log("bandwidth", bandwidth_ = width); }
    double getBandwidth(int, size_t) const override { return bandwidth_; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override
    {
        return {{1.75e6, acts_as("pluto") || acts_as("narrow") ? 10e6 : 28e6}};
    }

    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    SoapySDR::Stream* setupStream(int, const std::string& format, const std::vector<size_t>&,
                                  const Kwargs&) override
    {
        if (format != SOAPY_SDR_CF32)
            throw std::runtime_error("the replay driver gives CF32 only");
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return static_cast<size_t>(transfer()); }
    int deactivateStream(SoapySDR::Stream*, int, long long) override
    {
        active_ = false;
        return has_vanished() ? SOAPY_SDR_STREAM_ERROR : 0;
    }
    int activateStream(SoapySDR::Stream*, int, long long, size_t) override
    {
        active_ = true;
        start_ = Clock::now();
        if (!text("warn").empty())
            SoapySDR::log(SOAPY_SDR_WARNING, text("warn"));
        log("started", Seconds(start_.time_since_epoch()).count());
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags, long long& time_ns,
                   long timeout_us) override
    {
        if (!active_ || has_vanished())
            return fail(timeout_us);
        const int64_t taken = samples(Seconds(Clock::now() - start_).count()) / transfer() * transfer();
        if (!overflowed_ && position_ >= samples(number("overflow_at", kNever))) {
            overflowed_ = true;
            return skip_to(position_ + samples(number("overflow_for", 0.1)));
        }
        const auto held = static_cast<int64_t>(number("transfers", kTransfersHeld)) * transfer();
        if (taken - position_ > held + transfer())
            return skip_to(taken - held);
        if (position_ % transfer() == 0 && position_ >= samples(number("lose_from", 0)))
            position_ += transfer() * std::llround(1 / number("share", 1) - 1);
        const int64_t transfer_end = (position_ / transfer() + 1) * transfer();
        std::this_thread::sleep_until(start_ + Seconds(static_cast<double>(transfer_end) / rate_));
        const int64_t count = std::min(static_cast<int64_t>(room), transfer_end - position_);
        const bool dated = number("clock", 0) != 0;
        flags = dated ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = dated ? std::llround((5 + static_cast<double>(position_) / rate_) * 1e9) : 0;
        fill(static_cast<std::complex<float>*>(buffers[0]), count);
        position_ += count;
        return static_cast<int>(count);
    }

private:
    std::string text(const std::string& key) const { return args_.count(key) != 0 ? args_.at(key) : ""; }
    double number(const std::string& key, double otherwise) const
    {
        return text(key).empty() ? otherwise : std::stod(text(key));
    }
    bool acts_as(const std::string& radio) const { return text("acts_as") == radio; }
    int64_t samples(double seconds) const { return std::llround(seconds * rate_); }
    int64_t transfer() const { return samples(kTransferSeconds); }
    bool has_vanished() const { return position_ >= samples(number("vanish_at", kNever)); }

    template <class Value>
    void log(const std::string& key, const Value& value) const
    {
        std::ofstream(text("log"), std::ios::app) << key << ' ' << std::setprecision(15) << value << '\n';
    }

    int skip_to(int64_t position)
    {
        log("lost", position - position_);
        position_ = position;
        return SOAPY_SDR_OVERFLOW;
    }

    int fail(long timeout_us) const
    {
        if (active_ && text("vanish") == "abort")
            std::_Exit(134);
        if (active_ && text("vanish") == "error")
            return SOAPY_SDR_STREAM_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
        return SOAPY_SDR_TIMEOUT;
    }

    void fill(std::complex<float>* out, int64_t count) const
    {
        const bool is_cs8 = text("format") == "cs8";
        const auto length = static_cast<int64_t>(stored_.size() / (is_cs8 ? 2 : 8));
        for (int64_t done = 0; done < count;) {
            const int64_t first = (position_ + done) % length;
            const int64_t run = std::min(count - done, length - first);
            auto* floats = reinterpret_cast<float*>(out + done);
            if (is_cs8)
                std::transform(stored_.data() + 2 * first, stored_.data() + 2 * (first + run), floats,
                               [](int8_t value) { return static_cast<float>(value) * (1.0F / 128); });
            else
                std::copy_n(reinterpret_cast<const float*>(stored_.data()) + 2 * first, 2 * run, floats);
            done += run;
        }
        const double tuned = freq_ * (1 + number("ppm", 0) * 1e-6);
        const double cycles = (number("centre", tuned) - tuned) / rate_;
        const auto spike = static_cast<float>(number("dc", 0));
        if (cycles == 0 && spike == 0)
            return;
        const auto step = std::polar(1.0, 2 * M_PI * cycles);
        auto turn = std::polar(1.0, 2 * M_PI * std::fmod(cycles * static_cast<double>(position_), 1.0));
        for (int64_t index = 0; index < count; ++index, turn *= step)
            out[index] = out[index] * std::complex<float>(turn) + spike;
    }

    Kwargs args_;
    std::vector<int8_t> stored_;
    std::map<std::string, double> gains_{{"LNA", 0}, {"AMP", 0}, {"VGA", 0}};
    double freq_ = 0;
    double bandwidth_ = 0;
    double rate_ = 1e6;
    Clock::time_point start_;
    int64_t position_ = 0;
    bool active_ = false;
    bool overflowed_ = false;
};

SoapySDR::KwargsList find(const Kwargs& args)
{
    if (with_environment(args).count("file") == 0)
        return {};
    Kwargs device = args;
    device["label"] = "Replay " + with_environment(args)["acts_as"];
    return {device};
}

SoapySDR::Device* make(const Kwargs& args) { return new Replay(args); }

// The name "hackrf" is free only while SOAPY_SDR_ROOT hides the real module.
const SoapySDR::Registry registration(std::getenv("SOAPY_SDR_ROOT") != nullptr ? "hackrf" : "replay", &find,
                                      &make, SOAPY_SDR_ABI_VERSION);

SoapySDR::KwargsList find_sound_card(const Kwargs& args)
{
    return SoapySDR::KwargsList(with_environment(args).count("sound_card"));
}

SoapySDR::Device* make_sound_card(const Kwargs& /*args*/)
{
    throw std::runtime_error("opened the sound card");
}

const SoapySDR::Registry sound_card("audio", &find_sound_card, &make_sound_card, SOAPY_SDR_ABI_VERSION);

} // namespace
