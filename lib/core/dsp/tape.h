// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

#include <algorithm>

namespace gr::deeptrellis::dsp {

/// The recent part of an endless stream, addressed by each sample's index in the stream.
class Tape {
public:
    /// Starts with zeros from index `begin` to index `end`.
    Tape(int64_t begin, int64_t end) : samples_(end - begin), begin_(begin), end_(end) {}

    /// Starts again as if just made.
    void restart(int64_t begin, int64_t end)
    {
        begin_ = end_ = begin;
        extend(end - begin);
        std::fill(re(begin), re(end), 0.0F);
        std::fill(im(begin), im(end), 0.0F);
    }

    int64_t end() const { return end_; }
    bool holds(int64_t index) const { return index >= begin_ && index < end_; }
    int64_t begin() const { return begin_; }
    Samples at(int64_t index, int64_t count) const
    {
        return Samples{samples_.re.data(), samples_.im.data(), end_ - begin_}.part(index - begin_, count);
    }
    float* re(int64_t index) { return samples_.re.data() + (index - begin_); }
    float* im(int64_t index) { return samples_.im.data() + (index - begin_); }

    /// Makes room for more samples, for the caller to fill, and returns the first one's index.
    int64_t extend(int64_t count)
    {
        end_ += count;
        if (static_cast<int64_t>(samples_.size()) < end_ - begin_)
            samples_.resize(end_ - begin_);
        return end_ - count;
    }

    void forget_before(int64_t index)
    {
        // Moving what is kept only now and then makes its cost small.
        if (index - begin_ < 2 * (end_ - index))
            return;
        std::copy(re(index), re(end_), samples_.re.begin());
        std::copy(im(index), im(end_), samples_.im.begin());
        begin_ = index;
    }

private:
    SampleBuffer samples_;
    int64_t begin_, end_;
};

} // namespace gr::deeptrellis::dsp
