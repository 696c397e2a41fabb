// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/marker/iterate.h"

#include "core/require.h"

namespace gr::deeptrellis::marker {

Outcome iterate(const Detector& detector, const Ldpc& code, const float* received, size_t length, int rounds,
                int iterations, uint8_t* message)
{
    require(rounds >= 1 && rounds <= 1000, "rounds must be from 1 to 1000, not ", rounds);
    require(detector.data_bits() == code.length(), "the marker code and the LDPC code differ in length");
    SumProduct decoder(code);
    std::vector<float> priors(code.length());
    for (int round = 1;; ++round) {
        const auto found =
            detector.detect(received, length, round > 1 ? priors.data() : nullptr, Extra::none);
        const bool parity_ok = decoder.decode(found.soft.data(), iterations);
        if (parity_ok || round == rounds) {
            decoder.read_message(message);
            return {parity_ok, round, found.final_drift};
        }
        for (size_t bit = 0; bit < priors.size(); ++bit)
            priors[bit] = decoder.posterior()[bit] - found.soft[bit];
    }
}

} // namespace gr::deeptrellis::marker
