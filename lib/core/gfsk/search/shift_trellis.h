// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace gr::deeptrellis::gfsk {

/// A trellis with one input bit for each step, whose state is a shift register. Branch b leaves state b / 2
/// and enters state b % states(), which lets a vector of states find its predecessors in a single other
/// vector.
class ShiftTrellis {
public:
    static constexpr int kMinStates = 8, kMaxStates = 32;

    /// `label_of` maps the latest inputs (the newest lowest) to the label of a waveform.
    ///
    /// With `running_parity` the register holds the running parity of the inputs, and `label_of` sees one
    /// input fewer. Paths then merge only at the same phase, if a 1 and a 0 turn it half a circle apart.
    ShiftTrellis(int register_bits, bool running_parity, const std::function<int(unsigned)>& label_of)
        : running_parity_(running_parity)
    {
        for (unsigned branch = 0; branch < 2U << register_bits; ++branch) {
            const unsigned inputs = running_parity ? (branch ^ branch >> 1) % (1U << register_bits) : branch;
            labels_.push_back(label_of(inputs));
            bits_.push_back(static_cast<float>(inputs & 1));
        }
    }

    int states() const { return static_cast<int>(labels_.size()) / 2; }
    bool running_parity() const { return running_parity_; }

    /// For each branch, in the types that vector kernels load.
    const std::vector<int32_t>& labels() const { return labels_; }
    const std::vector<float>& bits() const { return bits_; }

    /// Returns the state that some inputs lead to, and appends their labels.
    int walk(int state, const std::vector<uint8_t>& inputs, std::vector<uint8_t>* labels = nullptr) const
    {
        for (const uint8_t input : inputs) {
            const int branch = 2 * state + (bit_of(2 * state, running_parity_) != input);
            if (labels)
                labels->push_back(static_cast<uint8_t>(labels_[branch]));
            state = branch % states();
        }
        return state;
    }

    static uint8_t bit_of(int branch, bool running_parity)
    {
        return (running_parity ? branch ^ branch >> 1 : branch) & 1;
    }

private:
    bool running_parity_;
    std::vector<int32_t> labels_;
    std::vector<float> bits_;
};

} // namespace gr::deeptrellis::gfsk
