// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/trellis/turbo.h"

#include "core/require.h"

#include <algorithm>

namespace gr::deeptrellis::trellis {
namespace {

/// Bounds the extrinsic soft bits, as the authors' code does, so that neither side is ever certain.
constexpr float max_soft_bit = 50;

BcjrOptions trading(Report report, bool max_log) { return {report, max_log, true, false, max_soft_bit}; }

} // namespace

TurboLink::TurboLink(Trellis channel, Trellis code, int message_bits, std::vector<int> interleaver,
                     std::vector<uint8_t> pattern, std::vector<uint8_t> pilots)
    : d_channel(std::move(channel)), d_code(std::move(code)), d_message_bits(message_bits),
      d_code_steps(d_message_bits + d_code.memory()),
      d_channel_bits(bits_per_symbol("channel inputs", d_channel.inputs())),
      d_code_bits(bits_per_symbol("code outputs", d_code.outputs())), d_pattern(std::move(pattern)),
      d_pilots(std::move(pilots))
{
    require(message_bits >= 1 && message_bits <= max_message_bits, "message_bits must be 1 to ",
            max_message_bits, ", not ", message_bits);
    require(d_code.inputs() == 2, "the code must take one bit a step, but has ", d_code.inputs(), " inputs");
    for (int first = 0; first < d_code.states(); ++first) {
        int state = first;
        for (int step = 0; step < d_code.memory(); ++step)
            state = d_code.next_state(state, flushing_input(state));
        require(state == 0, "the code must be a shift register, which a tail returns to state 0");
    }
    require(!d_pattern.empty() && d_pattern.size() <= max_pattern &&
                *std::max_element(d_pattern.begin(), d_pattern.end()) <= 1,
            "the pattern must be 1 to ", max_pattern, " bits");
    require(sent_bits() <= size_t{16} * max_message_bits, "a frame has at most ", 16 * max_message_bits,
            " coded bits, not ", sent_bits());
    require(interleaver.empty() || interleaver.size() == sent_bits(), "the interleaver has ",
            interleaver.size(), " entries, but a frame has ", sent_bits(), " coded bits");
    d_place.assign(sent_bits(), -1);
    for (int place = 0; place < static_cast<int>(sent_bits()); ++place) {
        const int bit = interleaver.empty() ? place : interleaver[place];
        require(bit >= 0 && bit < static_cast<int>(sent_bits()) && d_place[bit] < 0,
                "the interleaver must hold each of 0 to ", sent_bits() - 1, " once, but entry ", place,
                " is ", bit);
        d_place[bit] = place;
    }
    std::vector<int32_t> labels(d_pilots.size());
    d_data_state = d_channel.encode(d_pilots.data(), d_pilots.size(), 0, labels.data());
}

int TurboLink::flushing_input(int state) const
{
    return d_code.next_state(state, 1) < d_code.next_state(state, 0);
}

void TurboLink::encode(const uint8_t* message, uint8_t* symbols) const
{
    uint8_t* data = std::copy(d_pilots.begin(), d_pilots.end(), symbols);
    std::fill_n(data, data_steps(), 0);
    const int* place = d_place.data();
    int state = 0;
    for (size_t step = 0; step < d_code_steps; ++step) {
        const int input = step < d_message_bits ? message[step] & 1 : flushing_input(state);
        for (int bit = d_code_bits; bit-- > 0;) {
            for (const uint8_t inverted : d_pattern) {
                const int sent = (d_code.output(state, input) >> bit & 1) ^ inverted;
                data[*place / d_channel_bits] |= sent << (d_channel_bits - 1 - *place % d_channel_bits);
                ++place;
            }
        }
        state = d_code.next_state(state, input);
    }
}

TurboEqualizer::TurboEqualizer(const TurboLink& link, int iterations, bool max_log)
    : d_link(link), d_iterations(iterations),
      d_detector(link.d_channel, trading(Report::input_bits, max_log)),
      d_decoder(link.d_code, trading(Report::output_bits, max_log)),
      d_message_decoder(link.d_code, {Report::input_bits, max_log}), d_channel_costs(link.d_channel_bits),
      d_code_costs(link.d_code_bits), d_batch(std::clamp<size_t>((1 << 17) / link.data_steps(), 1, 16)),
      d_padded_bits(link.data_steps() * link.d_channel_bits),
      d_coded_bits(link.d_code_steps * link.d_code_bits)
{
    require(iterations >= 0 && iterations <= max_iterations, "iterations must be 0 to ", max_iterations,
            ", not ", iterations);
    d_detector.require_room(link.data_steps());
    d_decoder.require_room(link.d_code_steps);
}

void TurboEqualizer::detect(size_t frames, bool with_priors)
{
    const size_t steps = d_link.data_steps();
    float* sent = room_for(d_sent, frames * d_padded_bits);
    float* priors = with_priors ? room_for(d_priors, frames * steps * d_link.d_channel.inputs()) : nullptr;
    if (with_priors)
        d_channel_costs.compute(sent, frames * steps, priors);
    d_detector.run(d_costs.data(), priors, frames, steps, d_link.d_data_state, any_state, sent);

    float* coded = room_for(d_coded, frames * d_coded_bits);
    for (size_t frame = 0; frame < frames; ++frame, sent += d_padded_bits) {
        const int* place = d_link.d_place.data();
        for (size_t bit = 0; bit < d_coded_bits; ++bit) {
            float sum = 0;
            for (const uint8_t inverted : d_link.d_pattern)
                sum += (1 - 2 * inverted) * sent[*place++];
            *coded++ = sum;
        }
    }
    d_code_costs.compute(d_coded.data(), frames * d_link.d_code_steps,
                         room_for(d_coded_costs, frames * d_link.d_code_steps * d_link.d_code.outputs()));
}

void TurboEqualizer::feed_back(size_t frames)
{
    d_decoder.run(d_coded_costs.data(), nullptr, frames, d_link.d_code_steps, 0, 0, d_extrinsic.data());
    for (size_t frame = 0; frame < frames; ++frame) {
        float* sent = &d_sent[frame * d_padded_bits];
        const int* place = d_link.d_place.data();
        for (size_t bit = frame * d_coded_bits; bit < (frame + 1) * d_coded_bits; ++bit) {
            // Each copy of a coded bit hears from the code and from the other copies.
            for (const uint8_t inverted : d_link.d_pattern) {
                float& copy = sent[*place++];
                copy = std::clamp((1 - 2 * inverted) * (d_extrinsic[bit] + d_coded[bit]) - copy,
                                  -max_soft_bit, max_soft_bit);
            }
        }
        std::fill(sent + d_link.sent_bits(), sent + d_padded_bits, -max_soft_bit);
    }
}

void TurboEqualizer::decode(const float* costs, size_t frames, bool every_pass, float* soft)
{
    const size_t outputs = d_link.d_channel.outputs();
    const size_t data_costs = d_link.data_steps() * outputs;
    const size_t bits = d_link.d_message_bits;
    const size_t kept_passes = every_pass ? d_iterations + 1 : 1;
    for (size_t first = 0; first < frames; first += d_batch) {
        const size_t count = std::min(d_batch, frames - first);
        room_for(d_costs, count * data_costs);
        room_for(d_extrinsic, count * d_coded_bits);
        for (size_t frame = 0; frame < count; ++frame)
            std::copy_n(costs + ((first + frame) * d_link.steps() + d_link.d_pilots.size()) * outputs,
                        data_costs, &d_costs[frame * data_costs]);
        for (int pass = 0; pass <= d_iterations; ++pass) {
            if (pass > 0)
                feed_back(count);
            detect(count, pass > 0);
            if (!every_pass && pass < d_iterations)
                continue;
            d_message_decoder.run(d_coded_costs.data(), nullptr, count, d_link.d_code_steps, 0, 0,
                                  d_extrinsic.data());
            for (size_t frame = 0; frame < count; ++frame)
                std::copy_n(&d_extrinsic[frame * d_link.d_code_steps], bits,
                            soft + ((first + frame) * kept_passes + (every_pass ? pass : 0)) * bits);
        }
    }
}

} // namespace gr::deeptrellis::trellis
