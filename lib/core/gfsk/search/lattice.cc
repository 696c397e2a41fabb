// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/lattice.h"

#include <algorithm>
#include <queue>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kNone = -1;

/// A state as it stands after a step.
struct Node {
    int step, state;
};

/// For any node, its survivor's checksum, and the close merges along that survivor as a heap ordered by
/// margin. The heaps are persistent leftist trees that share their parts. All is built only for nodes asked
/// about.
class Survivors {
public:
    struct Entry {
        Node merge;
        float margin;
        int left, right, depth;
    };
    struct Summary {
        int heap;
        uint32_t checksum;
    };

    Survivors(const Lattice& lattice, int states, const Lattice::Listing& listing)
        : lattice_(lattice), listing_(listing), states_(states), summary_of_(lattice.steps() * states),
          summaries_(1, {kNone, 0})
    {
        summaries_.reserve(2 * lattice.steps());
        entries_.reserve(lattice.steps());
    }

    const Entry& operator[](int entry) const { return entries_[entry]; }

    /// The path that reaches a step through a branch.
    Summary through(int step, int branch)
    {
        Summary summary = of({step - 1, branch / 2});
        summary.checksum ^= column(step, branch);
        return summary;
    }

    Summary of(Node node)
    {
        unbuilt_.clear();
        for (; node.step >= 0 && !slot(node);
             node = {node.step - 1, lattice_.winner(node.step, node.state) / 2})
            unbuilt_.push_back(node);
        Summary summary = summaries_[node.step < 0 ? 0 : slot(node)];
        for (auto next = unbuilt_.rbegin(); next != unbuilt_.rend(); ++next) {
            summary.checksum ^= column(next->step, lattice_.winner(next->step, next->state));
            if (const float margin = lattice_.margin(next->step, next->state); margin < listing_.max_cost)
                summary.heap = insert(summary.heap, *next, margin);
            slot(*next) = static_cast<int>(summaries_.size());
            summaries_.push_back(summary);
        }
        return summary;
    }

private:
    int& slot(Node node) { return summary_of_[node.step * states_ + node.state]; }
    int depth(int entry) const { return entry == kNone ? 0 : entries_[entry].depth; }
    uint32_t column(int step, int branch) const
    {
        return step < static_cast<int>(listing_.columns.size())
                   ? lattice_.bit_of(branch) * listing_.columns[step]
                   : 0;
    }

    int insert(int heap, Node merge, float margin)
    {
        Entry top{merge, margin, heap, kNone, 1};
        if (heap != kNone && entries_[heap].margin <= margin) {
            top = entries_[heap];
            top.right = insert(top.right, merge, margin);
            if (depth(top.left) < depth(top.right))
                std::swap(top.left, top.right);
            top.depth = depth(top.right) + 1;
        }
        entries_.push_back(top);
        return static_cast<int>(entries_.size()) - 1;
    }

    const Lattice& lattice_;
    const Lattice::Listing& listing_;
    int states_;
    std::vector<int> summary_of_;
    std::vector<Summary> summaries_;
    std::vector<Node> unbuilt_;
    std::vector<Entry> entries_;
};

/// The bits of a survivor with the loser taken at each of `detours`, the earliest first.
std::vector<uint8_t> bits_along(const Lattice& lattice, int state, std::vector<int> detours)
{
    std::vector<uint8_t> bits(lattice.steps());
    for (int step = lattice.steps() - 1; step >= 0; --step) {
        const bool detour = !detours.empty() && detours.back() == step;
        if (detour)
            detours.pop_back();
        const int branch = detour ? lattice.loser(step, state) : lattice.winner(step, state);
        bits[step] = lattice.bit_of(branch);
        state = branch / 2;
    }
    return bits;
}

/// An earlier path with one more loser taken, further back in time; or a survivor, where `base` is kNone.
struct Path {
    int base, entry;
    Node node; ///< the merge whose loser is taken, or the survivor's end
    float cost;
};

} // namespace

std::vector<uint8_t> Lattice::trace(int state) const { return bits_along(*this, state, {}); }

std::vector<float> Lattice::soft_trace(int state, float limit) const
{
    std::vector<int> branches(steps());
    for (int step = steps() - 1; step >= 0; state = branches[step--] / 2)
        branches[step] = winner(step, state);
    std::vector<float> soft(steps(), limit);
    for (int merge = 0; merge < steps(); ++merge) {
        const float cost = margin(merge, branches[merge] % states_);
        for (int step = merge, rival = branches[merge] ^ states_; cost < limit;
             rival = winner(--step, rival / 2)) {
            if (bit_of(rival) != bit_of(branches[step]))
                soft[step] = std::min(soft[step], cost);
            if (step == 0 || rival / 2 == branches[step] / 2)
                break;
        }
    }
    for (int step = 0; step < steps(); ++step)
        soft[step] = bit_of(branches[step]) ? std::max(soft[step], 1e-6F) : -std::max(soft[step], 1e-6F);
    return soft;
}

std::vector<uint8_t> Lattice::find(const Listing& listing,
                                   const std::function<bool(const Candidate&)>& accept) const
{
    // Most packets are right first time, and need none of the heaps.
    const int best = static_cast<int>(std::min_element(listing.end_costs, listing.end_costs + states_) -
                                      listing.end_costs);
    std::vector<uint8_t> bits = trace(best);
    uint32_t checksum = 0;
    for (size_t step = 0; step < std::min(bits.size(), listing.columns.size()); ++step)
        checksum ^= bits[step] * listing.columns[step];
    if (accept({1, 0, checksum}))
        return bits;
    if (listing.max_paths == 1)
        return {};

    Survivors survivors(*this, states_, listing);
    std::vector<Path> paths;
    std::vector<uint32_t> checksums(3 * listing.max_paths + states_);
    paths.reserve(3 * listing.max_paths + states_);
    using Queued = std::pair<float, int>;
    std::priority_queue<Queued, std::vector<Queued>, std::greater<>> queue;
    const auto offer = [&](const Path& path) {
        if (!(path.cost < listing.max_cost))
            return;
        queue.emplace(path.cost, static_cast<int>(paths.size()));
        paths.push_back(path);
    };
    const auto offer_detour = [&](int base, int entry) {
        if (entry != kNone)
            offer({base, entry, survivors[entry].merge, paths[base].cost + survivors[entry].margin});
    };

    for (int state = 0; state < states_; ++state)
        offer({kNone, kNone, {steps() - 1, state}, listing.end_costs[state]});
    for (int rank = 1; rank <= listing.max_paths && !queue.empty(); ++rank) {
        int index = queue.top().second;
        queue.pop();
        const Path path = paths[index];
        Survivors::Summary rest = survivors.of(path.node);
        checksums[index] = rest.checksum;
        if (path.base != kNone) {
            rest = survivors.through(path.node.step, loser(path.node.step, path.node.state));
            checksums[index] ^= checksums[path.base] ^ rest.checksum;
            offer_detour(path.base, survivors[path.entry].left);
            offer_detour(path.base, survivors[path.entry].right);
        }
        offer_detour(index, rest.heap);
        if (rank > 1 && accept({rank, path.cost, checksums[index]})) {
            std::vector<int> detours;
            for (; paths[index].base != kNone; index = paths[index].base)
                detours.push_back(paths[index].node.step);
            return bits_along(*this, paths[index].node.state, detours);
        }
    }
    return {};
}

} // namespace gr::deeptrellis::gfsk
