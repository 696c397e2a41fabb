// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/trellis/bcjr.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/trellis/bcjr_kernel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "core/trellis/log_sum-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {
namespace {

/// Steps between tests of whether a segment has merged with its earlier run.
constexpr size_t checkpoint = 8;
constexpr float max_drift = 32;
/// Costs are transposed and conditioned this many floats at a time, within the first-level cache.
constexpr size_t kChunkFloats = 4096;

HWY_INLINE void subtract(float* values, size_t count, Vector least)
{
    for (size_t at = 0; at < count * lanes; at += lanes)
        hn::Store(hn::Min(hn::Sub(hn::Load(d, values + at), least), hn::Set(d, impossible)), d, values + at);
}

HWY_INLINE Vector least_of(const Vector (&values)[4])
{
    return hn::Min(hn::Min(values[0], values[1]), hn::Min(values[2], values[3]));
}

/// Writes the cost of each group, and returns the least of them.
template <bool exact>
HWY_INLINE Vector reduce(const Bcjr::Groups& groups, const float* a, const float* b, const float* c,
                         float* out)
{
    const uint32_t* first = groups.first.data();
    const float* end = out + (groups.first.size() - 1) * lanes;
    const Bcjr::Groups::Term* terms = groups.terms.data();
    const auto term = [&](size_t at) HWY_ATTR {
        return hn::Add(hn::Load(d, a + terms[at].a),
                       hn::Add(hn::Load(d, b + terms[at].b), hn::Load(d, c + terms[at].c)));
    };
    Vector least = hn::Set(d, 4 * impossible);
    if (groups.all_pairs) {
        for (; end - out >= static_cast<ptrdiff_t>(4 * lanes); out += 4 * lanes, terms += 8) {
            Vector costs[4] = {term(0), term(2), term(4), term(6)};
            either<exact>(costs, {term(1), term(3), term(5), term(7)});
            least = hn::Min(least, least_of(costs));
            for (size_t at = 0; at < 4; ++at)
                hn::Store(costs[at], d, out + at * lanes);
        }
    }
    for (; out < end; out += lanes, ++first) {
        const size_t size = first[1] - first[0];
        const Vector cost = size > 0 ? any_of<exact>(size, term) : hn::Set(d, 4 * impossible);
        least = hn::Min(least, cost);
        hn::Store(cost, d, out);
        terms += size;
    }
    return least;
}

/// Copies metrics over their earlier values, and returns whether they were the same up to rounding.
HWY_INLINE bool replace(const float* metrics, size_t states, float* earlier)
{
    Vector excess = hn::Zero(d);
    for (size_t at = 0; at < states * lanes; at += lanes) {
        const Vector now = hn::Load(d, metrics + at);
        const Vector allowed = hn::MulAdd(now, hn::Set(d, 1e-6F), hn::Set(d, 1e-5F));
        excess = hn::Max(excess, hn::Sub(hn::AbsDiff(now, hn::Load(d, earlier + at)), allowed));
        hn::Store(now, d, earlier + at);
    }
    return hn::AllFalse(d, hn::Gt(excess, hn::Zero(d)));
}

template <bool exact>
class Pass {
public:
    Pass(Bcjr::Work& work, const Bcjr::Batch& batch)
        : d_work(work), d_batch(batch), d_steps((batch.steps + batch.segments - 1) / batch.segments),
          d_last_steps(batch.steps - (batch.segments - 1) * d_steps), d_row(work.states * lanes),
          d_prior_row(batch.priors ? work.inputs * lanes : 0)
    {
        work.segment_steps = d_steps;
        const auto table = [&](Aligned<float>& scratch, size_t entries) {
            return room_for(scratch, entries * lanes);
        };
        d_costs = table(work.costs, d_steps * work.outputs);
        d_priors = table(work.priors, (batch.priors ? d_steps : 1) * work.inputs);
        d_results = table(work.results, d_steps * work.width);
        d_alphas = table(work.alphas, (d_steps + 1) * work.states);
        d_betas = table(work.betas, (d_steps / checkpoint + 1) * work.states);
        d_edge = table(work.small, 6 * work.states + std::max(work.inputs, work.outputs));
        d_final = d_edge + d_row;
        d_spare = d_final + d_row;
        d_through = d_spare + 2 * d_row;
        d_symbols = d_through + 2 * d_row;
    }

    void run()
    {
        load(d_batch.costs, d_work.table ? &*d_work.table : nullptr, d_work.outputs, d_costs);
        if (d_batch.priors)
            load(d_batch.priors, nullptr, d_work.inputs, d_priors);
        else
            std::fill_n(d_priors, d_work.inputs * lanes, 0.0F);

        size_t reruns = 0;
        set_edge(d_work.start, 0, nullptr, 0, d_alphas);
        for (bool again = false; !forward(again) && d_batch.segments > 1; again = true, ++reruns) {
            set_edge(d_work.start, 0, d_alphas + d_steps * d_row, -1, d_edge);
            if (replace(d_edge, d_work.states, d_alphas))
                break;
        }
        set_edge(d_work.end, d_batch.segments - 1, nullptr, 0, d_final);
        for (bool again = false; !backward(again) && d_batch.segments > 1; again = true) {
            set_edge(d_work.end, d_batch.segments - 1, d_betas, 1, d_edge);
            if (replace(d_edge, d_work.states, d_final))
                break;
        }
        if (reruns > 2 && d_steps >= 128)
            d_work.merges = false;
        lanes_to_rows(d_results, rows(d_batch.results, d_work.width));
    }

private:
    template <typename T>
    Rows<T> rows(T* values, size_t width) const
    {
        Rows<T> found{};
        for (size_t lane = 0; lane < d_batch.frames * d_batch.segments; ++lane) {
            const size_t segment = lane % d_batch.segments;
            found.begin[lane] =
                values + (lane / d_batch.segments * d_batch.steps + segment * d_steps) * width;
            found.size[lane] = (segment + 1 == d_batch.segments ? d_last_steps : d_steps) * width;
        }
        return found;
    }

    /// Fills a table of `count` conditioned costs for each step.
    void load(const float* values, const CostTable* table, size_t count, float* costs) const
    {
        const size_t width = table ? table->values : count;
        const Rows<const float> source = rows(values, width);
        const size_t chunk = std::max<size_t>(4, kChunkFloats / (std::max(width, count) * lanes) / 4 * 4);
        for (size_t first = 0; first < d_steps; first += chunk, costs += chunk * count * lanes) {
            const size_t steps = std::min(chunk, d_steps - first);
            float* transposed = table ? room_for(d_work.values, chunk * width * lanes) : costs;
            rows_to_lanes(source, first * width, steps * width, transposed);
            if (table)
                table->compute_lanes(transposed, steps, costs);
            condition(costs, steps, count);
        }
    }

    /// Gives each frame's outer segment the frame's metrics, and the others their neighbour's, or zeros.
    void set_edge(const std::vector<float>& pinned, size_t outer, const float* neighbours, int side,
                  float* edge) const
    {
        HWY_ALIGN int32_t source[lanes];
        HWY_ALIGN float is_outer[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) {
            const bool outermost = (lane & (d_batch.segments - 1)) == outer;
            is_outer[lane] = outermost || lane >= d_batch.frames * d_batch.segments;
            source[lane] = static_cast<int32_t>(lane) + (outermost ? 0 : side);
        }
        const auto use_pinned = hn::Gt(hn::Load(d, is_outer), hn::Zero(d));
        for (size_t state = 0; state < d_work.states; ++state) {
            const Vector beside = neighbours ? hn::Load(d, neighbours + state * lanes) : hn::Zero(d);
            hn::Store(hn::IfThenElse(use_pinned, hn::Set(d, pinned[state]),
                                     hn::TableLookupLanes(beside, hn::SetTableIndices(d, source))),
                      d, edge + state * lanes);
        }
    }

    const float* costs(size_t step) const { return d_costs + step * d_work.outputs * lanes; }
    const float* priors(size_t step) const { return d_priors + step * d_prior_row; }

    /// Metrics are compared only at checkpoints; elsewhere they may drift while that costs no precision.
    HWY_INLINE void normalise(float* metrics, Vector least, bool always) const
    {
        if (always || !hn::AllFalse(d, hn::Gt(least, hn::Set(d, max_drift))))
            subtract(metrics, d_work.states, least);
    }

    /// A forward step of a shift register, in which states 2j and 2j + 1 lead to j and j + states / 2.
    HWY_INLINE Vector register_forward(size_t step, const float* before, float* after) const
    {
        const uint32_t* offset = d_work.register_costs.data();
        const float* cost = costs(step);
        const size_t half = d_row / 2;
        const Vector prior[2] = {hn::Load(d, priors(step)), hn::Load(d, priors(step) + lanes)};
        Vector least = hn::Set(d, INFINITY);
        for (const float* end = after + half; after < end;
             after += 2 * lanes, before += 4 * lanes, offset += 8) {
            Vector through[2][4]; // [from even or odd, butterfly and input]
            for (size_t from = 0; from < 4; ++from)
                for (size_t input = 0; input < 2; ++input)
                    through[from % 2][from / 2 * 2 + input] = hn::Add(
                        hn::Load(d, before + from * lanes), hn::Load(d, cost + offset[2 * from + input]));
            either<exact>(through[0], through[1]);
            for (size_t at = 0; at < 4; ++at) {
                through[0][at] = hn::Add(through[0][at], prior[at % 2]);
                hn::Store(through[0][at], d, after + at / 2 * lanes + at % 2 * half);
            }
            least = hn::Min(least, least_of(through[0]));
        }
        return least;
    }

    /// Returns whether it stopped early, having merged with the run before.
    HWY_NOINLINE bool forward(bool again)
    {
        const bool shifts = !d_work.register_costs.empty();
        for (size_t step = 0; step < d_steps; ++step) {
            float* next = d_alphas + (step + 1) * d_row;
            const bool at_checkpoint = step % checkpoint == checkpoint - 1;
            float* out = again && at_checkpoint ? d_spare : next;
            normalise(out,
                      shifts ? register_forward(step, next - d_row, out)
                             : reduce<exact>(d_work.forward, next - d_row, costs(step), priors(step), out),
                      at_checkpoint || step + 1 == d_steps);
            if (out != next && replace(out, d_work.states, next))
                return true;
        }
        return false;
    }

    /// A backward step with two inputs and a multiple of four states, which shares its sums with the inputs'
    /// extrinsic costs.
    template <bool kShifts>
    HWY_INLINE Vector binary_step(size_t step, const float* later, float* now, Vector (&extrinsic)[2]) const
    {
        const Bcjr::Groups::Term* terms = d_work.backward.terms.data();
        const float* alpha = d_alphas + step * d_row;
        const float* cost = costs(step);
        const size_t row = d_row;
        float* through = d_through;
        const Vector prior[2] = {hn::Load(d, priors(step)), hn::Load(d, priors(step) + lanes)};
        Vector least = hn::Set(d, INFINITY);
        extrinsic[0] = extrinsic[1] = least;
        for (size_t first = 0; first < row; first += 4 * lanes, terms += 8) {
            Vector onward[2][4];
#pragma GCC unroll 2
            for (size_t input = 0; input < 2; ++input) {
                const float* shifted = later + (first + input * row) / 2;
                Vector paths[4];
#pragma GCC unroll 4
                for (size_t state = 0; state < 4; ++state) {
                    const Bcjr::Groups::Term& term = terms[2 * state + input];
                    const Vector rest =
                        hn::Add(hn::Load(d, kShifts ? shifted + state / 2 * lanes : later + term.a),
                                hn::Load(d, cost + term.b));
                    onward[input][state] = hn::Add(rest, prior[input]);
                    paths[state] = hn::Add(rest, hn::Load(d, alpha + first + state * lanes));
                    if constexpr (exact)
                        hn::Store(paths[state], d, through + 2 * first + (2 * state + input) * lanes);
                }
                extrinsic[input] = hn::Min(extrinsic[input], least_of(paths));
            }
            either<exact>(onward[0], onward[1]);
            least = hn::Min(least, least_of(onward[0]));
            for (size_t state = 0; state < 4; ++state)
                hn::Store(onward[0][state], d, now + first + state * lanes);
        }
        if constexpr (exact) {
            Vector sum[2] = {hn::Zero(d), hn::Zero(d)};
            for (const float* end = through + 2 * row; through < end; through += 4 * lanes) {
                Vector gap[4];
                for (size_t at = 0; at < 4; ++at)
                    gap[at] = hn::Sub(hn::Load(d, through + at * lanes), extrinsic[at % 2]);
                exp_minus(gap);
                for (size_t input = 0; input < 2; ++input)
                    sum[input] = hn::Add(sum[input], hn::Add(gap[input], gap[input + 2]));
            }
            subtract_log(sum, extrinsic);
        }
        const Vector best = hn::Min(extrinsic[0], extrinsic[1]);
        for (Vector& each : extrinsic)
            each = hn::Sub(each, best);
        return least;
    }

    HWY_NOINLINE bool backward(bool again)
    {
        const Report wanted = d_work.options.report;
        const bool on_inputs = wanted != Report::outputs && wanted != Report::output_bits;
        const bool on_outputs = wanted != Report::inputs && wanted != Report::input_bits;
        const bool binary = on_inputs && d_work.inputs == 2 && d_work.states % 4 == 0;
        const bool shifts = !d_work.register_costs.empty();
        const BcjrOptions& options = d_work.options;
        const bool as_found =
            wanted != Report::input_bits && options.extrinsic && (options.least_is_zero || !exact);
        const float* later = d_final;
        for (size_t step = d_steps; step-- > 0;) {
            const float* alpha = d_alphas + step * d_row;
            float* now = d_spare + step % 2 * d_row;
            float* out = d_results + step * d_work.width * lanes;
            const auto extrinsic = [&](const Bcjr::Groups& groups, const float* other) HWY_ATTR {
                subtract(d_symbols, groups.first.size() - 1,
                         reduce<exact>(groups, alpha, later, other, d_symbols));
            };
            Vector least;
            if (binary) {
                Vector found[2];
                least = shifts ? binary_step<true>(step, later, now, found)
                               : binary_step<false>(step, later, now, found);
                for (size_t input = 0; input < 2; ++input)
                    hn::Store(as_found ? capped(found[input]) : found[input], d,
                              (as_found ? out : d_symbols) + input * lanes);
            } else {
                least = reduce<exact>(d_work.backward, later, costs(step), priors(step), now);
                if (on_inputs)
                    extrinsic(d_work.by_input, costs(step));
            }
            normalise(now, least, step % checkpoint == 0);
            if (on_inputs && !(binary && as_found))
                report(priors(step), d_work.inputs, out);
            if (on_outputs) {
                extrinsic(d_work.by_output, priors(step));
                report(costs(step), d_work.outputs, out + (on_inputs ? d_work.inputs * lanes : 0));
            }
            // A frame's last segment may be shorter than the others, and has not begun yet.
            if (step >= d_last_steps)
                for (size_t lane = d_batch.segments - 1; lane < lanes; lane += d_batch.segments)
                    for (size_t at = lane; at < d_row; at += lanes)
                        now[at] = d_final[at];
            later = now;
            if (step % checkpoint == 0 && d_batch.segments > 1 &&
                replace(now, d_work.states, d_betas + step / checkpoint * d_row) && again)
                return true;
        }
        return false;
    }

    /// Turns the extrinsic costs in d_symbols into what was asked for.
    HWY_INLINE void report(const float* own, size_t count, float* out) const
    {
        if (d_work.options.report == Report::input_bits || d_work.options.report == Report::output_bits)
            report_bits(own, count, out);
        else
            report_symbols(own, count, out);
    }

    HWY_INLINE Vector capped(Vector cost) const
    {
        const Vector ceiling = hn::Set(d, d_work.options.ceiling);
        return hn::IfThenElse(hn::Gt(cost, hn::Set(d, impossible / 2)), ceiling, hn::Min(cost, ceiling));
    }

    HWY_INLINE void report_symbols(const float* own, size_t count, float* out) const
    {
        const auto value = [&](size_t symbol) HWY_ATTR { return hn::Load(d, d_symbols + symbol * lanes); };
        if (!d_work.options.extrinsic) {
            for (size_t at = 0; at < count; ++at)
                hn::Store(hn::Add(value(at), hn::Load(d, own + at * lanes)), d, d_symbols + at * lanes);
            subtract(d_symbols, count, any_of<false>(count, value));
        }
        const Vector total =
            exact && !d_work.options.least_is_zero ? any_of<true>(count, value) : hn::Zero(d);
        for (size_t at = 0; at < count; ++at)
            hn::Store(capped(hn::Sub(value(at), total)), d, out + at * lanes);
    }

    void report_bits(const float* own, size_t count, float* out) const
    {
        const bool extrinsic = d_work.options.extrinsic;
        for (size_t bit = count / 2; bit > 0; bit /= 2, out += lanes) {
            const auto cost_of = [&](size_t value) HWY_ATTR {
                return any_of<exact>(count / 2, [&](size_t others) HWY_ATTR {
                    const size_t symbol = (others & ~(bit - 1)) * 2 + value + (others & (bit - 1));
                    // Minimising over this bit leaves what the symbol's own cost says of the other bits.
                    Vector known = hn::Load(d, own + symbol * lanes);
                    if (extrinsic)
                        known = hn::Min(known, hn::Load(d, own + (symbol ^ bit) * lanes));
                    return hn::Add(hn::Load(d, d_symbols + symbol * lanes), known);
                });
            };
            const Vector soft = hn::Sub(cost_of(0), cost_of(bit));
            hn::Store(hn::CopySign(capped(hn::Abs(soft)), soft), d, out);
        }
    }

    Bcjr::Work& d_work;
    const Bcjr::Batch& d_batch;
    size_t d_steps; ///< of a segment
    size_t d_last_steps;
    size_t d_row;
    size_t d_prior_row;
    float *d_costs, *d_priors, *d_results, *d_alphas, *d_betas, *d_edge, *d_final, *d_spare, *d_through,
        *d_symbols;
};

template <bool exact>
void run_batch(Bcjr::Work& work, const Bcjr::Batch& batch)
{
    Pass<exact>(work, batch).run();
}

} // namespace

Bcjr::Kernel bcjr_kernel(Bcjr::Work& work)
{
    work.lanes = lanes;
    return work.options.max_log ? run_batch<false> : run_batch<true>;
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::trellis {

HWY_EXPORT(bcjr_kernel);

Bcjr::Kernel choose_bcjr_kernel(Bcjr::Work& work) { return HWY_DYNAMIC_DISPATCH(bcjr_kernel)(work); }

} // namespace gr::deeptrellis::trellis
#endif
