// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstddef>
#include <string>

namespace gr::deeptrellis::ble {

enum class Phy { le1m, le2m, s2, s8 };

/// Core Specification, Vol 6, Part B, sections 2.1 and 2.2.
struct PhyFacts {
    const char* name;
    double symbol_rate;
    int preamble_symbols;
    int symbols_per_bit; ///< from the header on
    Phy opening;         ///< as which the preamble, the address and the coding indicator are sent
};

constexpr std::array<PhyFacts, 4> kPhys{{{"1M", 1e6, 8, 1, Phy::le1m},
                                         {"2M", 2e6, 16, 1, Phy::le2m},
                                         {"S2", 1e6, 80, 2, Phy::s8},
                                         {"S8", 1e6, 80, 8, Phy::s8}}};

constexpr const PhyFacts& facts(Phy phy) { return kPhys[static_cast<size_t>(phy)]; }
constexpr const char* phy_name(Phy phy) { return facts(phy).name; }
constexpr double symbol_rate(Phy phy) { return facts(phy).symbol_rate; }
constexpr int preamble_symbols(Phy phy) { return facts(phy).preamble_symbols; }
constexpr int symbols_per_bit(Phy phy) { return facts(phy).symbols_per_bit; }
constexpr Phy opening_phy(Phy phy) { return facts(phy).opening; }
constexpr bool is_coded(Phy phy) { return symbols_per_bit(phy) > 1; }

/// The symbols for each bit of the access address.
constexpr int address_step(Phy phy) { return symbols_per_bit(opening_phy(phy)); }

Phy phy_from_name(const std::string& name);

/// A setting that LE Coded needs another value of.
template <typename Value>
struct ByCoding {
    Value uncoded, coded;
    constexpr const Value& operator[](Phy phy) const { return is_coded(phy) ? coded : uncoded; }
};

} // namespace gr::deeptrellis::ble
