// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/link/channel.h"

#include "core/require.h"

#include <optional>

namespace gr::deeptrellis::link {
namespace {

/// A tap counts if its power is this many times its estimate's variance, for one sample a symbol and for two.
/// Noise does so about once in 5,000.
constexpr double kSignificant[] = {9, 11}; // NOLINT(modernize-avoid-c-arrays)
/// Symbols kept beyond the last such tap, for the pulse's tails.
constexpr size_t kSkirt = 2;
/// An image that matters shows within so many symbols.
constexpr size_t kImageRows = 1024;

/// The normal equations, [row][column]: the sum of conj(rows_of) times columns_of, each so many symbols back.
/// Each diagonal is one correlation, whose ends move by a term from row to row. Only the lower half is
/// filled.
Column gram_of(const Samples& rows_of, const Samples& columns_of, size_t width, double ridge)
{
    require(rows_of.size() >= 2 * width && width > 1, "too few symbols to measure a channel");
    const size_t rows = rows_of.size() - width + 1;
    Column gram(width * width);
    for (size_t lag = 0; lag < width; ++lag) {
        const Complex *newer = &columns_of[width - 1], *older = &rows_of[width - 1 - lag];
        Precise sum = inner(newer, older, rows);
        for (size_t column = 0; column + lag < width; ++column) {
            if (column > 0) {
                --newer, --older;
                sum += newer[0] * std::conj(older[0]) - newer[rows] * std::conj(older[rows]);
            }
            gram[(column + lag) * width + column] = sum + (lag == 0 ? ridge * static_cast<double>(rows) : 0);
        }
    }
    return gram;
}

} // namespace

bool Channel::is_impaired() const
{
    if (!(noise_energy > 1e-4 * signal_energy))
        return false;
    const auto count = static_cast<double>(noise.size() * noise[0].size());
    const double noise_scale = count / noise_energy, signal_scale = count / signal_energy;
    double kurtosis = 0, fourth = 0, sixth = 0;
    Precise cubic;
    for (size_t phase = 0; phase < noise.size(); ++phase) {
        for (size_t k = 0; k < noise[phase].size(); ++k) {
            const double power = energy(noise[phase][k]) * noise_scale,
                         level = energy(signal[phase][k]) * signal_scale;
            kurtosis += power * power;
            fourth += level * level;
            sixth += level * level * level;
            cubic += Precise(noise[phase][k] * std::conj(signal[phase][k])) * level;
        }
    }
    const double following =
        energy(cubic) * noise_scale * signal_scale / (sixth - fourth * fourth / count + 1e-3 * count);
    // Complex Gaussian noise has a kurtosis of 2, with a standard error of 2 / sqrt(count).
    return kurtosis / count > 2.05 + 10 / std::sqrt(count) || following > 15 + 0.002 * count;
}

ChannelFit::ChannelFit(Samples symbols)
    : symbols_(std::move(symbols)), reach_(reach(symbols_.size())), width_(2 * reach_ + 1),
      rows_(symbols_.size() - 2 * reach_), gram_(gram_of(symbols_, symbols_, width_, 1e-6)),
      whole_(width_, [this](size_t row, size_t column) { return gram_[row * width_ + column]; })
{
}

Column ChannelFit::correlate(const Complex* seen, const Samples& symbols) const
{
    Column cross(width_);
    for (size_t lag = 0; lag < width_; ++lag)
        cross[lag] = inner(seen, &symbols[width_ - 1 - lag], rows_);
    return cross;
}

Samples ChannelFit::through(const Column& taps, size_t low) const
{
    const Samples single(taps.begin(), taps.end());
    Samples signal(rows_);
    add_filtered(&symbols_[width_ - 1 - low], single.data(), single.size(), rows_, signal.data());
    return signal;
}

Channel ChannelFit::fit(const Grid& grid) const
{
    Channel channel = fit(grid, {});
    const Samples mirrored = conjugated(symbols_);
    return shows_image(channel, mirrored) ? fit(grid, mirrored) : channel;
}

bool ChannelFit::shows_image(const Channel& channel, const Samples& mirrored) const
{
    // Real symbols are their own conjugates.
    const size_t near = std::min<size_t>(reach_, 2), count = std::min(rows_, kImageRows);
    const double power = inner(&symbols_[reach_], &symbols_[reach_], count).real();
    if (std::abs(inner(&symbols_[reach_], &mirrored[reach_], count)) > 0.6 * power)
        return false;
    double explained = 0, total = 0;
    for (const Samples& noise : channel.noise) {
        total += inner(noise.data(), noise.data(), count).real();
        for (size_t lag = reach_ - near; lag <= reach_ + near; ++lag)
            explained += energy(inner(noise.data(), &mirrored[lag], count)) / power;
    }
    // The image must be beyond chance, and worth more than the taps that it takes.
    const auto rows = static_cast<double>(count), taps = static_cast<double>(channel.taps[0].size());
    return explained > total * std::min(0.02 + (16 + taps) / rows, 0.45) &&
           channel.noise_energy > 1e-4 * channel.signal_energy;
}

Channel ChannelFit::fit(const Grid& grid, const Samples& mirrored) const
{
    // With an image, unknowns 2 lag and 2 lag + 1 are the two taps of that lag.
    const size_t each = grid.size(), sides = mirrored.empty() ? 1 : 2, unknowns = sides * width_;
    const Column across = sides == 2 ? gram_of(mirrored, symbols_, width_, 0) : Column();
    const auto entry = [&](size_t row, size_t column) {
        const Precise value =
            (row % sides == column % sides ? gram_ : across)[row / sides * width_ + column / sides];
        return column % sides == 1 ? std::conj(value) : value;
    };
    const std::optional<Cholesky> widely =
        sides == 2 ? std::optional(Cholesky(unknowns, entry)) : std::nullopt;
    const Cholesky& whole = widely ? *widely : whole_;
    std::vector<Column> crosses;
    std::vector<double> strengths(unknowns);
    double total = 0, explained = 0;
    for (const Samples& phase : grid) {
        const Complex* seen = &phase[kMargin + reach_];
        Column& cross = crosses.emplace_back(unknowns);
        for (size_t side = 0; side < sides; ++side) {
            const Column part = correlate(seen, side == 0 ? symbols_ : mirrored);
            for (size_t lag = 0; lag < width_; ++lag)
                cross[lag * sides + side] = part[lag];
        }
        total += inner(seen, seen, rows_).real();
        const Column taps = whole.solve(cross);
        for (size_t i = 0; i < unknowns; ++i) {
            explained += (taps[i] * std::conj(cross[i])).real();
            strengths[i] += energy(taps[i]);
        }
    }
    const double noise =
        std::max(total - explained, 1e-5 * total) / static_cast<double>(each * (rows_ - unknowns));
    const auto is_clear = [&](size_t i) {
        const double needed = kSignificant[each - 1] * noise; // The first test is quick, and implied.
        return strengths[i] * entry(i, i).real() > needed && strengths[i] > needed * whole.variance(i);
    };
    size_t low = 0, high = width_ - 1;
    while (low < reach_ && !is_clear(low * sides) && (sides == 1 || !is_clear(low * sides + 1)))
        ++low;
    while (high > reach_ && !is_clear(high * sides) && (sides == 1 || !is_clear(high * sides + 1)))
        --high;
    low -= std::min(low, kSkirt);
    const size_t length = std::min(high + kSkirt + 1, width_) - low, skipped = low * sides;
    const Cholesky part(length * sides,
                        [&](size_t row, size_t column) { return entry(skipped + row, skipped + column); });

    Channel channel;
    channel.first = static_cast<int>(low) - static_cast<int>(reach_);
    for (size_t phase = 0; phase < each; ++phase) {
        const Precise* cross = &crosses[phase][skipped];
        const Column solution = part.solve({cross, cross + length * sides});
        Samples& signal = channel.signal.emplace_back(rows_);
        for (size_t side = 0; side < sides; ++side) {
            Samples& taps = (side == 0 ? channel.taps : channel.image).emplace_back(length);
            for (size_t lag = 0; lag < length; ++lag)
                taps[lag] = Complex(solution[lag * sides + side]);
            channel.tap_energy += energy(taps);
            add_filtered(&(side == 0 ? symbols_ : mirrored)[width_ - 1 - low], taps.data(), length, rows_,
                         signal.data());
        }
        Samples& rest = channel.noise.emplace_back(rows_);
        std::transform(signal.begin(), signal.end(), &grid[phase][kMargin + reach_], rest.begin(),
                       [](Complex fitted, Complex seen) { return seen - fitted; });
        channel.signal_energy += energy(signal);
        channel.noise_energy += energy(rest);
    }
    channel.noise_power = channel.noise_energy / static_cast<double>(each * (rows_ - length * sides));
    return channel;
}

std::pair<double, Complex> ChannelFit::acquire(Grid& grid, double carrier) const
{
    const size_t each = grid.size();
    const auto start = [&](size_t phase) { return static_cast<double>(phase) / static_cast<double>(each); };
    const auto fitted = [this](const Samples& seen) {
        return through(whole_.solve(correlate(seen.data(), symbols_)), 0);
    };
    double extra = 0;
    Complex offset;
    // Gauss-Newton, with the channel and the DC offset fitted anew for each carrier.
    for (int step = 0; step < 2; ++step) {
        Grid seen, fit, tone, tone_fit;
        Complex agreement;
        double strength = 1e-9, rest = 0;
        for (size_t phase = 0; phase < each; ++phase) {
            const Complex* first = &grid[phase][kMargin + reach_];
            const double time = static_cast<double>(reach_) + start(phase);
            fit.push_back(fitted(seen.emplace_back(turned({first, first + rows_}, extra, time))));
            tone_fit.push_back(fitted(tone.emplace_back(turned(Samples(rows_, 1), carrier + extra, time))));
            for (size_t k = 0; k < rows_; ++k) {
                const Complex left = seen[phase][k] - fit[phase][k],
                              tone_left = tone[phase][k] - tone_fit[phase][k];
                agreement += left * std::conj(tone_left);
                strength += energy(tone_left);
                rest += energy(left);
            }
        }
        const bool is_clear = energy(agreement) / strength > 10 * rest / static_cast<double>(rows_);
        offset = is_clear ? agreement / static_cast<float>(strength) : Complex();
        double pull = 0, stiffness = 0;
        for (size_t phase = 0; phase < each; ++phase) {
            for (size_t k = 0; k < rows_; ++k) {
                const double time = static_cast<double>(k) - static_cast<double>(rows_) / 2;
                const Complex product = (seen[phase][k] - offset * tone[phase][k]) *
                                        std::conj(fit[phase][k] - offset * tone_fit[phase][k]);
                pull += time * product.imag();
                stiffness += time * time * product.real();
            }
        }
        extra += pull / (std::abs(stiffness) + 1e-30);
    }
    for (size_t phase = 0; phase < each; ++phase) {
        const double time = start(phase) - static_cast<double>(kMargin);
        const Samples tone = turned(Samples(grid[phase].size(), offset), carrier, time);
        std::transform(grid[phase].begin(), grid[phase].end(), tone.begin(), grid[phase].begin(),
                       std::minus<>());
        grid[phase] = turned(std::move(grid[phase]), extra, time);
    }
    return {carrier + extra, offset};
}

} // namespace gr::deeptrellis::link
