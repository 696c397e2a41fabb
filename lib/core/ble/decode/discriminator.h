// SPDX-License-Identifier: GPL-3.0-or-later

// The floor under every other pass: a plain FM discriminator, which assumes nothing of the carrier's phase,
// the modulation index or the pulse.
#pragma once

#include "core/ble/decode/frame.h"
#include "core/ble/detect/sighting.h"

namespace gr::deeptrellis::ble {

/// One soft decision for each symbol from the access address on, sliced halfway between the address's ones
/// and its zeros.
class Discriminator {
public:
    /// The phase turn over a whole symbol is less noisy. That over its middle half has the wider eye.
    enum class Span { whole, half };

    /// It samples `late` symbols after the sighting's timing. The samples must outlive it.
    Discriminator(Samples samples, const Sighting& sighting, Span span, double late = 0);

    /// The address's bits, or its chips on LE Coded, that it reads wrongly.
    int address_errors() const { return address_errors_; }

    /// ln P(1)/P(0), for `count` symbols from `first` on.
    std::vector<float> soft(int first, int count) const;

    /// What the address showed.
    gfsk::Measurement measurement() const;

    const Sighting& sighting() const { return sighting_; }
    double symbols_held() const
    {
        return (samples_.size - sighting_.position) / sighting_.samples_per_symbol();
    }

private:
    std::vector<float> turns(int first, int count) const;

    Samples samples_;
    Sighting sighting_;
    Span span_;
    float threshold_ = 0, swing_ = 0, scale_ = 0; ///< the first two in radians
    int address_errors_ = 0;
};

/// A Viterbi search over those decisions, for the frame decoder. On an uncoded PHY its list flips the least
/// certain bits.
class DiscriminatorSearch {
public:
    /// It starts at the header. The discriminator must outlive it.
    explicit DiscriminatorSearch(const Discriminator& discriminator);

    Phy phy() const { return phy_; }

    void extend(const int8_t* bits, size_t count);
    void close() {}
    const gfsk::Lattice& lattice() const { return lattice_; }
    const float* end_costs() const { return costs_.data(); }
    int best_state() const;
    float doubt() const;
    gfsk::Measurement measurement() const { return {}; }

private:
    const Discriminator* discriminator_;
    Phy phy_;
    int next_symbol_;
    gfsk::Lattice lattice_;
    std::vector<float> costs_;
};

FrameDecoder<DiscriminatorSearch> discriminator_frame(const Discriminator& discriminator, int whitening);

/// The discriminator that reads the address better, of the two spans.
Discriminator best_discriminator(Samples samples, const Sighting& sighting);

} // namespace gr::deeptrellis::ble
