// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/marker/ldpc.h"

#include "core/require.h"

#include <algorithm>
#include <functional>

namespace gr::deeptrellis::marker {

Ldpc::Ldpc(int length, std::vector<std::vector<int32_t>> checks)
    : d_length(length), d_checks(std::move(checks))
{
    require(length >= 1 && length <= max_length && d_checks.size() <= max_length,
            "an LDPC code may have up to ", max_length, " bits and as many checks");
    size_t edges = 0;
    for (auto& check : d_checks) {
        std::sort(check.begin(), check.end());
        require(check.empty() || (check.front() >= 0 && check.back() < length),
                "a check names a bit outside the code");
        require(std::adjacent_find(check.begin(), check.end()) == check.end(), "a check names a bit twice");
        edges += check.size();
    }
    require(edges <= max_edges, "the matrix has more than the limit of ", max_edges, " ones");
    eliminate();
    require(!d_message_positions.empty(),
            "the checks leave no message bits (an alist file starts with the bits, then the checks)");
    lay_out_edges();
}

void Ldpc::eliminate()
{
    d_rule.resize(d_length);
    for (const auto& check : d_checks) {
        std::vector<uint64_t> row(d_length / 64 + 1);
        for (const int32_t bit : check)
            row[bit / 64] |= uint64_t{1} << (bit % 64);
        while (!row.empty()) {
            if (row.back() == 0) {
                row.pop_back();
                continue;
            }
            auto& rule = d_rule[row.size() * 64 - 1 - __builtin_clzll(row.back())];
            if (rule.empty()) {
                rule = row;
                break;
            }
            std::transform(row.begin(), row.end(), rule.begin(), row.begin(), std::bit_xor<>());
        }
    }
    for (size_t bit = 0; bit < d_length; ++bit)
        if (d_rule[bit].empty())
            d_message_positions.push_back(static_cast<int32_t>(bit));
}

void Ldpc::lay_out_edges()
{
    // Checks of like degree share a group, so that little is padding.
    std::stable_sort(d_checks.begin(), d_checks.end(),
                     [](const auto& a, const auto& b) { return a.size() > b.size(); });
    for (size_t first = 0; first < d_checks.size(); first += group) {
        const size_t degree = d_checks[first].size();
        d_group_degrees.push_back(static_cast<int>(degree));
        for (size_t edge = 0; edge < degree; ++edge)
            for (size_t check = first; check < first + group; ++check) {
                const bool real = check < d_checks.size() && edge < d_checks[check].size();
                d_edge_bits.push_back(real ? d_checks[check][edge] : static_cast<int32_t>(d_length));
            }
    }
}

void Ldpc::encode(const uint8_t* message, uint8_t* codeword) const
{
    std::vector<uint64_t> packed(d_length / 64 + 1);
    for (size_t bit = 0; bit < d_length; ++bit) {
        const auto& rule = d_rule[bit];
        uint64_t sum = rule.empty() ? *message++ & 1 : 0;
        for (size_t word = 0; word < rule.size(); ++word)
            sum ^= rule[word] & packed[word];
        codeword[bit] = __builtin_parityll(sum);
        packed[bit / 64] |= uint64_t{codeword[bit]} << (bit % 64);
    }
}

} // namespace gr::deeptrellis::marker
