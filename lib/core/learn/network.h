// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <hwy/aligned_allocator.h>

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::learn {

enum class Activation { linear, sigmoid, relu };
enum class Optimiser { adam, adamax };

/// A dense classifier and its trainer: back-propagation of the softmax cross-entropy, with PyTorch's update
/// rules. Networks of a few thousand weights spend nearly all of a framework's time in dispatch, which this
/// has none of. One object serves one thread at a time.
class Network {
public:
    /// Rows are padded to a whole number of the widest vectors. Padding holds zero weights, and keeps them.
    static constexpr size_t padding = 16;
    static constexpr size_t max_batch = 1024;

    struct Layer {
        size_t inputs, outputs, stride;
        Activation activation;
        size_t offset; ///< Of its [inputs + 1][stride] parameters, whose last row is the bias.
    };

    /// `widths` runs from the features to the classes; `hidden` has an activation for each width between.
    Network(const std::vector<size_t>& widths, const std::vector<Activation>& hidden);

    // Out of line, so that users of this header need not link Highway.
    ~Network();
    Network(const Network&) = delete;
    Network& operator=(const Network&) = delete;

    const std::vector<Layer>& layers() const { return d_layers; }

    /// A layer's weights [inputs][outputs], followed by its bias [outputs].
    void set_parameters(size_t layer, const float* values);
    void get_parameters(size_t layer, float* values) const;

    /// features [count][inputs] -> log-softmax [count][classes]
    void log_probabilities(const float* features, size_t count, float* result);

    struct Examples {
        const float* features;
        const int32_t* labels; ///< [count], or null where there are
        const float* targets;  ///< probabilities [count][classes] in their place.
        size_t count;
    };
    struct Update {
        Optimiser optimiser;
        float learning_rate;
        float weight_decay; ///< Decoupled, as in AdamW.
    };

    /// One step of the optimiser on the chosen examples. Returns the sum of their losses before it.
    double step(const Examples& examples, const int32_t* chosen, size_t batch, const Update& update);

private:
    using Buffer = hwy::AlignedFreeUniquePtr<float[]>; // NOLINT(modernize-avoid-c-arrays)
    static Buffer zeros(size_t count);
    void reserve(size_t batch);
    void forward(const float* features, size_t batch);

    std::vector<Layer> d_layers;
    size_t d_size = 0, d_capacity = 0;
    double d_decay1 = 1, d_decay2 = 1; ///< The optimiser's betas to the power of the steps taken.
    Buffer d_parameters, d_gradient, d_moment1, d_moment2, d_transposed, d_features;
    std::vector<Buffer> d_outputs, d_deltas;
};

} // namespace gr::deeptrellis::learn
