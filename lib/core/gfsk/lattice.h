#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

namespace gr::deeptrellis::gfsk {

/// What a pruned search leaves behind: each survivor's history, and the rival that it beat at each merge.
/// Any other path is the best one with some rivals taken, and costs their margins more.
class Lattice {
public:
    static constexpr int kNone = -1;

    struct Node {
        int parent, rival; ///< the nodes one step earlier; kNone before the first step, and for no rival
        float margin;      ///< how much more the path through the rival costs
        int step;
        uint8_t bit, rival_bit;
        bool has_rival;
    };

    /// A survivor at the last step, and its cost above the best.
    struct End {
        int node;
        float cost;
    };

    int add(const Node& node)
    {
        nodes_.push_back(node);
        return static_cast<int>(nodes_.size()) - 1;
    }
    void reserve(size_t more) { nodes_.reserve(nodes_.size() + more); }

    /// The bits of the survivor that ends at a node.
    std::vector<uint8_t> trace(int node) const;

    struct Candidate {
        int rank; ///< 1 for the best path
        float cost;
        uint32_t checksum; ///< the columns of the steps whose bit is 1, added modulo 2
    };

    /// Visits up to `limit` paths by rising cost until `accept` takes one, and returns its bits (none if it
    /// takes none). This is Eppstein's method, so a path costs a few heap operations however long it is.
    std::vector<uint8_t> find(const std::vector<End>& ends, const std::vector<uint32_t>& columns, int limit,
                              const std::function<bool(const Candidate&)>& accept) const;

private:
    std::vector<Node> nodes_;
};

} // namespace gr::deeptrellis::gfsk
