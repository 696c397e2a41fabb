#include "core/gfsk/lattice.h"

#include <algorithm>
#include <queue>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kNone = Lattice::kNone;

/// For any node, the merges along its survivor as a heap ordered by margin. The heaps are persistent leftist
/// trees that share their parts, and are built only for the nodes that are asked about.
class MergeHeaps {
public:
    struct Entry {
        int node, left, right, depth;
    };

    explicit MergeHeaps(const std::vector<Lattice::Node>& nodes)
        : nodes_(nodes), roots_(nodes.size(), kUnbuilt)
    {
    }

    const Entry& operator[](int entry) const { return entries_[entry]; }

    int root(int node)
    {
        unbuilt_.clear();
        for (; node != kNone && roots_[node] == kUnbuilt; node = nodes_[node].parent)
            unbuilt_.push_back(node);
        int heap = node == kNone ? kNone : roots_[node];
        for (auto next = unbuilt_.rbegin(); next != unbuilt_.rend(); ++next)
            heap = roots_[*next] = nodes_[*next].has_rival ? insert(heap, *next) : heap;
        return heap;
    }

private:
    static constexpr int kUnbuilt = -2;

    int depth(int entry) const { return entry == kNone ? 0 : entries_[entry].depth; }

    int insert(int heap, int node)
    {
        Entry top{node, heap, kNone, 1};
        if (heap != kNone && nodes_[entries_[heap].node].margin <= nodes_[node].margin) {
            top = entries_[heap];
            top.right = insert(top.right, node);
            if (depth(top.left) < depth(top.right))
                std::swap(top.left, top.right);
            top.depth = depth(top.right) + 1;
        }
        entries_.push_back(top);
        return static_cast<int>(entries_.size()) - 1;
    }

    const std::vector<Lattice::Node>& nodes_;
    std::vector<int> roots_, unbuilt_;
    std::vector<Entry> entries_;
};

/// An earlier path with one more rival taken, further back in time; or a survivor, where `base` is kNone.
struct Path {
    int base, entry;
    int node; ///< the merge whose rival is taken, or the survivor's end
    float cost;
    uint32_t checksum;
};

std::vector<uint8_t> bits_of(const std::vector<Lattice::Node>& nodes, const std::vector<Path>& paths,
                             int path)
{
    std::vector<int> detours;
    for (; paths[path].base != kNone; path = paths[path].base)
        detours.push_back(paths[path].node);
    std::vector<uint8_t> bits(nodes[paths[path].node].step + 1);
    for (int at = paths[path].node; at != kNone;) {
        const Lattice::Node& node = nodes[at];
        const bool detour = !detours.empty() && detours.back() == at;
        if (detour)
            detours.pop_back();
        bits[node.step] = detour ? node.rival_bit : node.bit;
        at = detour ? node.rival : node.parent;
    }
    return bits;
}

} // namespace

std::vector<uint8_t> Lattice::trace(int node) const
{
    return node == kNone ? std::vector<uint8_t>() : bits_of(nodes_, {{kNone, kNone, node, 0, 0}}, 0);
}

std::vector<uint8_t> Lattice::find(const std::vector<End>& ends, const std::vector<uint32_t>& columns,
                                   int limit, const std::function<bool(const Candidate&)>& accept) const
{
    std::vector<uint32_t> checksums(nodes_.size());
    const auto through = [&](int from, uint8_t bit, int step) {
        return (from == kNone ? 0 : checksums[from]) ^
               (bit && step < static_cast<int>(columns.size()) ? columns[step] : 0);
    };
    for (size_t at = 0; at < nodes_.size(); ++at)
        checksums[at] = through(nodes_[at].parent, nodes_[at].bit, nodes_[at].step);

    MergeHeaps heaps(nodes_);
    std::vector<Path> paths;
    using Queued = std::pair<float, int>;
    std::priority_queue<Queued, std::vector<Queued>, std::greater<>> queue;
    const auto offer = [&](const Path& path) {
        queue.emplace(path.cost, static_cast<int>(paths.size()));
        paths.push_back(path);
    };
    const auto offer_detour = [&](int base, int entry) {
        if (entry == kNone)
            return;
        const int at = heaps[entry].node;
        const Node& node = nodes_[at];
        const uint32_t change = checksums[at] ^ through(node.rival, node.rival_bit, node.step);
        offer({base, entry, at, paths[base].cost + node.margin, paths[base].checksum ^ change});
    };

    for (const End& end : ends)
        offer({kNone, kNone, end.node, end.cost, checksums[end.node]});
    for (int rank = 1; rank <= limit && !queue.empty(); ++rank) {
        const int index = queue.top().second;
        queue.pop();
        const Path path = paths[index];
        if (accept({rank, path.cost, path.checksum}))
            return bits_of(nodes_, paths, index);
        offer_detour(index, heaps.root(path.base == kNone ? path.node : nodes_[path.node].rival));
        if (path.base != kNone) {
            offer_detour(path.base, heaps[path.entry].left);
            offer_detour(path.base, heaps[path.entry].right);
        }
    }
    return {};
}

} // namespace gr::deeptrellis::gfsk
