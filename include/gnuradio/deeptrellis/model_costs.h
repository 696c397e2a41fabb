// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/deeptrellis/api.h>

#include <complex>

namespace gr::deeptrellis {

struct channel_settings {
    enum class noise_type { gaussian_real, gaussian_complex, poisson };

    noise_type noise = noise_type::gaussian_real;
    int outputs = 0;
    int tap_count = 1;
    /// [output, sample, tap]: clean samples are this times the taps, plus the background.
    std::vector<std::complex<double>> basis;
    std::vector<std::complex<double>> taps; ///< may be empty if there are pilots
    double noise_var = 1;
    double background = 0;
    /// The output symbols that begin each frame, from which taps and noise are estimated; -1 where unknown.
    std::vector<int32_t> pilot_labels;
    int frame_steps = 0;       ///< steps from one frame's start to the next; 0 if they do not repeat
    std::string frame_tag_key; ///< if not empty, a tag with this key starts a frame
};

/// Turns samples into costs -ln p, one for each output symbol of each step, by a Gaussian or Poisson model.
class DEEPTRELLIS_API model_costs : virtual public gr::block {
public:
    using sptr = std::shared_ptr<model_costs>;
    static sptr make(const channel_settings& settings);

    virtual std::vector<std::complex<double>> taps() = 0;
    virtual double noise_var() = 0;
    virtual void set_taps(const std::vector<std::complex<double>>& taps) = 0;
    virtual void set_noise_var(double noise_var) = 0;
};

} // namespace gr::deeptrellis
