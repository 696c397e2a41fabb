// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/polar/equalizer.h"

#include "core/polar/adaptation.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::deeptrellis::polar {
namespace {

// Each frame earns this many decodings for searching, so that no input makes the equaliser fall behind.
// Thorough searches, and searches in what looks like noise, leave a reserve for the moment that a signal
// comes.
constexpr double credit_per_frame = 16;
constexpr double reserve_credit = 100000;
constexpr double max_credit = 130000;

// Long frames say more each, and have more alignments to try.
constexpr size_t max_probe_frames = 16;
constexpr size_t max_probe_symbols = 2048;
constexpr size_t thoroughness = 6;

constexpr double lock_above = 0.5;
constexpr double unlock_below = 0.25;
constexpr double smoothing_frames = 8;

/// Algorithm 2 as published, from where the last window left it.
Adaptation::Candidate descend_only(Adaptation& adaptation, const Filter& filter, Loss loss, size_t frames)
{
    Adaptation::Pool pool{{filter}};
    adaptation.descend(pool, loss, frames, 30, 0.2);
    adaptation.evaluate(pool, loss, frames, false);
    return pool.front();
}

} // namespace

Equalizer::Equalizer(Decoder decoder, const EqualizerSettings& settings)
    : d_decoder(std::move(decoder)), d_settings(settings), d_search_credit(max_credit)
{
    require(settings.taps >= 1 && settings.taps <= max_taps, "taps must be from 1 to ", max_taps, ", not ",
            settings.taps);
    require(settings.max_delay >= 0 && settings.max_delay < length(), "max_delay must be from 0 to ",
            length() - 1, ", not ", settings.max_delay);
    require(settings.cancel_passes >= 0 && settings.cancel_passes <= max_cancel_passes,
            "cancel_passes must be from 0 to ", max_cancel_passes, ", not ", settings.cancel_passes);
    require(!d_decoder.code().frozen_checks().empty(), "the equaliser needs a code with frozen bits");
    d_decoder.require_evaluable(settings.loss);
}

void Equalizer::require_frames(long long frames) const
{
    const auto most = static_cast<long long>(max_window_symbols) / length();
    require(frames >= 1 && frames <= most, "the equaliser adapts on 1 to ", most, " frames at a time, not ",
            frames);
}

EqualizerReport Equalizer::process(const float* samples, size_t frames, float* soft, const uint8_t* words)
{
    require_frames(static_cast<long long>(frames));
    require(d_settings.loss != Loss::cross_entropy || words, "the cross-entropy needs the codewords sent");
    const Window window(samples, branches(), d_settings.taps, frames * length(), lookahead());
    EqualizerReport report;
    report.not_finite = window.not_finite();
    if (window.silent()) {
        std::fill_n(soft, window.symbols(), 0.0F);
        report.filter = d_filter;
        report.snr_db = -std::numeric_limits<double>::infinity();
        return report;
    }

    Adaptation adaptation(d_decoder, d_settings.loss, window, words);
    const auto frame_count = static_cast<double>(frames);
    const bool fresh = d_filter.taps.empty() || !window.normalise(d_filter.taps);
    const double inertia = fresh ? 0 : smoothing_frames / (smoothing_frames + frame_count);
    const auto smoothed = [&](double decoded) { return inertia * d_decoded + (1 - inertia) * decoded; };
    if (fresh) {
        d_filter = {Vector(static_cast<size_t>(d_settings.taps) * branches()), d_settings.taps / 2};
        d_filter.taps[d_filter.delay] = 1;
        window.normalise(d_filter.taps);
    }

    auto best = d_settings.search ? adaptation.refine(d_filter, frames < 8 ? 1 : 2)
                                  : descend_only(adaptation, d_filter, d_settings.loss, frames);
    Decisions decisions = adaptation.decide(adaptation.output(best.filter));
    report.reset = d_locked && (fresh || smoothed(decisions.decoded) < unlock_below);
    d_locked = d_locked && !report.reset;

    d_search_credit = std::min(d_search_credit + credit_per_frame * frame_count, max_credit);
    const auto may_search = [&] {
        return d_search_credit > reserve_credit ||
               (d_search_credit > 0 && (report.reset || window.shows_signal()));
    };
    const auto search = [&](size_t probe_frames) {
        const size_t before = adaptation.work();
        const auto found = adaptation.refine(adaptation.search(d_settings.max_delay, probe_frames), 4);
        if (found.loss < best.loss)
            best = found;
        else if (d_settings.loss == Loss::frozen)
            best.filter = adaptation.with_right_sign(best.filter);
        decisions = adaptation.decide(adaptation.output(best.filter));
        d_search_credit -= static_cast<double>(adaptation.work() - before);
    };
    if (d_settings.search && !d_locked && may_search()) {
        const size_t quick_probe = std::min(max_probe_frames, max_probe_symbols / length());
        search(quick_probe);
        // In a very poor channel a few frames cannot tell the right start from the others.
        if (decisions.decoded < lock_above && frames >= 2 * quick_probe && window.shows_signal() &&
            d_search_credit > reserve_credit)
            search(thoroughness * quick_probe);
    }
    d_filter = best.filter;
    d_decoded = smoothed(decisions.decoded);
    d_locked = d_locked || d_decoded > lock_above;

    for (int pass = 0; pass < d_settings.cancel_passes; ++pass)
        decisions = adaptation.decide(adaptation.cancel(d_filter, decisions));
    std::copy(decisions.soft.begin(), decisions.soft.end(), soft);

    const double signal = decisions.amplitude * decisions.amplitude;
    report.filter = d_filter;
    report.loss = best.loss;
    report.decoded = decisions.decoded;
    report.snr_db = 10 * std::log10(signal / (1 - signal));
    report.locked = d_locked;
    return report;
}

} // namespace gr::deeptrellis::polar
