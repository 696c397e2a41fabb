// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/antennas/pair.h"

#include <deque>
#include <optional>

namespace gr::deeptrellis::band {

/// Makes one stream of two antennas, for a narrow signal at their centre, and is told only its bandwidth.
///
/// 1. The cells are joined into segments, in each of which the antennas' covariance stays the same.
/// 2. Each antenna is scaled by its own noise.
/// 3. The signal's direction is smoothed forwards and backwards from the narrow part of the covariance. The
///    smoothing is shorter for a stronger signal, starts again where a signal does, and waits during a burst
///    of wide interference.
/// 4. The beam points that way. In a segment with an interferer it is the beam of least power that keeps the
///    signal's gain and phase.
///
/// No result depends on how the samples arrive.
class Combiner {
public:
    struct Segment {
        int64_t from, cells;
        Moments mean{};                ///< of a cell; scaled by `gains` once the segment is closed
        std::array<double, 2> gains{}; ///< that make the antennas' noise equal
        double noise = 0;              ///< a cell's power of that noise
        double weight = 1;             ///< how far its cells show the signal's direction, from 0 to 1
        double strength = 0;           ///< the power of a narrow signal, if there clearly is one
        bool is_contained = false;     ///< within the filter, so that all its power shows the direction

        /// The part of some moments that shows the signal's direction.
        Covariance signal(const Moments& moments) const;

        Direction direction{};
        std::optional<Beam> cancelling{}; ///< in place of the cells' own beams

        /// Set where a narrow signal lies beside another, or beneath a wide one that has lasted: a beam
        /// without that other, which stays the same for as long as it can.
        std::optional<Beam> null{};
    };

    /// `samples_per_symbol` is the sample rate over the bandwidth. Segment::null is set only `with_nulls`.
    Combiner(double samples_per_symbol, bool with_nulls);

    /// Append to its two inputs, then call update().
    AntennaPair& pair() { return pair_; }
    const AntennaPair& pair() const { return pair_; }

    /// Forgets all but the noise. The next samples have this index.
    void restart(int64_t index);

    void update();

    /// Decides all whole cells now, without waiting for what follows them.
    void flush();

    /// The beam is decided up to this index. It lags the input by 16 to 56 cells, and by up to 88 under
    /// interference.
    int64_t ready() const { return origin_ + decided_cells_ * pair_.cell_size(); }

    /// Appends the beam's output, from where `out` ends up to ready().
    void render(dsp::Tape& out) const;

    /// In order of time. Those that begin before ready() are decided.
    const std::deque<Segment>& segments() const { return segments_; }
    int64_t end_of(const Segment& segment) const { return segment.from + segment.cells * pair_.cell_size(); }

    /// What gives the antennas equal noise now.
    std::array<double, 2> gains() const;

    void forget_before(int64_t index);

private:
    /// One pass of the smoother, in either order of time.
    struct Belief {
        Covariance sum; ///< of the evidence: a matrix without trace, whose principal vector is the direction
        double strength = 0; ///< of the signal that it follows
        int hidden = 0;      ///< cells for which interference has hidden that signal

        /// Returns whether the signal has ended within the segment's first cell.
        bool enter(const Segment& segment, double deviation);
        void age(double weight);

        /// With that of the other pass.
        Belief joined(const Belief& other) const;
    };

    struct Cell {
        Moments moments;
        Covariance evidence{};
        Belief forward{}, smoothed{};
        Direction direction{};
    };

    struct Window {
        int64_t from, cells;
        Moments mean;
    };

    Cell& cell_at(int64_t index) { return cells_[(index - origin_) / pair_.cell_size()]; }
    void add(const Moments& moments);
    void close();
    double noise_beneath(const Segment& segment);
    void judge(Segment& segment);
    std::array<double, 2> noise_in(const Segment& segment);
    void follow_noise(const Segment& segment);
    void decide(bool looks_ahead);
    void smooth_backwards();
    Window window_of(const Segment& segment);
    double strength_in(const Segment& segment);
    double trust_in(const Segment& segment, double power);
    void steer(Segment& segment, const Window& window);
    void look_for_second(Segment& segment, const Window& window);
    Beam null_for(const Segment& segment, const Beam& own);

    AntennaPair pair_;
    bool with_nulls_;
    int64_t origin_ = 0; ///< of cells_
    std::vector<Cell> cells_;
    std::deque<Segment> segments_; ///< the closed ones
    Segment open_{0, 0};           ///< its `mean` is still a sum
    size_t decided_segments_ = 0;
    int64_t decided_cells_ = 0;
    std::array<double, 2> noise_{INFINITY, INFINITY};
    double nulled_noise_ = INFINITY; ///< the floor of the weakest beam, which no one lasting signal raises
    Segment unbroken_{0, 0};         ///< sums over the latest cells, while all hold a signal
    Belief forward_;
    Direction direction_;
    Beam null_;
    int64_t null_end_ = 0; ///< of the last segment that had it
    bool null_is_of_wide_ = false;
    int64_t cells_cancelled_ = 0; ///< since the air was last clean
};

} // namespace gr::deeptrellis::band
