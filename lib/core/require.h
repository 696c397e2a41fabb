// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <sstream>
#include <stdexcept>

namespace gr::deeptrellis {

/// Throws std::invalid_argument (ValueError in Python) with the parts joined, unless the rule holds.
template <typename... Parts>
void require(bool holds, const Parts&... parts)
{
    if (holds)
        return;
    std::ostringstream message;
    (message << ... << parts);
    throw std::invalid_argument(message.str());
}

} // namespace gr::deeptrellis
