// SPDX-License-Identifier: GPL-3.0-or-later
// What the stand-ins for radios share: their arguments, their log, and a recording played round and round.
//
// Arguments, also taken from the environment variable REPLAY_ARGS:
//   file      the samples; format (cf32 or cs8) and centre (Hz) describe them
//   gain_ref  the gain in dB at which they have their stored size; without it the gain does nothing
//   ppm, dc   the crystal's error, and the height of the spike at the centre
//   log       a file that receives each setting made

#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <iomanip>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace replay {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

constexpr double kNever = 1e9;

class Args {
public:
    explicit Args(std::map<std::string, std::string> given = {}) : args_(std::move(given))
    {
        const char* more = std::getenv("REPLAY_ARGS");
        std::istringstream items(more != nullptr ? more : "");
        for (std::string item; std::getline(items, item, ',');)
            args_.emplace(item.substr(0, item.find('=')), item.substr(item.find('=') + 1));
    }

    std::string text(const std::string& key) const { return args_.count(key) != 0 ? args_.at(key) : ""; }
    double number(const std::string& key, double otherwise) const
    {
        return text(key).empty() ? otherwise : std::stod(text(key));
    }

    template <class Value>
    void log(const std::string& key, const Value& value) const
    {
        std::ofstream(text("log"), std::ios::app) << key << ' ' << std::setprecision(15) << value << '\n';
    }

private:
    std::map<std::string, std::string> args_;
};

struct Tuning {
    double rate = 1e6, freq = 0, gain = 0;
};

class Air {
public:
    explicit Air(const Args& args, const std::string& key = "file") : args_(args)
    {
        std::ifstream file(args.text(key), std::ios::binary | std::ios::ate);
        if (!file)
            throw std::runtime_error("no replay device matches");
        stored_.resize(static_cast<size_t>(file.tellg()));
        file.seekg(0).read(reinterpret_cast<char*>(stored_.data()),
                           static_cast<std::streamsize>(stored_.size()));
    }

    void fill(std::complex<float>* out, int64_t position, int64_t count, const Tuning& tuning) const
    {
        const bool is_cs8 = args_.text("format") == "cs8";
        const auto length = static_cast<int64_t>(stored_.size() / (is_cs8 ? 2 : 8));
        for (int64_t done = 0; done < count;) {
            const int64_t first = (position + done) % length;
            const int64_t run = std::min(count - done, length - first);
            auto* floats = reinterpret_cast<float*>(out + done);
            if (is_cs8)
                std::transform(stored_.data() + 2 * first, stored_.data() + 2 * (first + run), floats,
                               [](int8_t value) { return static_cast<float>(value) * (1.0F / 128); });
            else
                std::copy_n(reinterpret_cast<const float*>(stored_.data()) + 2 * first, 2 * run, floats);
            done += run;
        }
        const double tuned = tuning.freq * (1 + args_.number("ppm", 0) * 1e-6);
        const double cycles = (args_.number("centre", tuned) - tuned) / tuning.rate;
        const double size = std::pow(10, (tuning.gain - args_.number("gain_ref", tuning.gain)) / 20);
        const auto spike = static_cast<float>(args_.number("dc", 0));
        if (cycles == 0 && spike == 0 && size == 1)
            return;
        const auto step = std::polar(1.0, 2 * M_PI * cycles);
        auto turn = std::polar(size, 2 * M_PI * std::fmod(cycles * static_cast<double>(position), 1.0));
        for (int64_t index = 0; index < count; ++index, turn *= step)
            out[index] = out[index] * std::complex<float>(turn) + spike;
    }

private:
    Args args_;
    std::vector<int8_t> stored_;
};

} // namespace replay
