// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/ble/detect/carrier_scan.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/ble/detect/carrier_scan.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::ble::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

template <int kGroup>
void ScanInGroups(Samples in, int count, const float* signs, int pairs, const float* turns, int carriers,
                  const float* scales, float* best)
{
    const hn::ScalableTag<float> d;
    using Vector = hn::Vec<decltype(d)>;
    // Of two groups that lie as far before the middle as after it.
    struct Folded {
        Vector sum_re, sum_im, difference_re, difference_im;
    };
    Folded folded[CarrierScan::kMostGroups / 2];
    for (int at = 0; at < count; at += static_cast<int>(hn::Lanes(d))) {
        for (int pair = 0; pair < pairs; ++pair) {
            Vector early_re = hn::Zero(d), early_im = early_re, late_re = early_re, late_im = early_re;
            for (int i = 0, early = (pairs - 1 - pair) * kGroup, late = (pairs + pair) * kGroup; i < kGroup;
                 ++i, ++early, ++late) {
                const Vector early_sign = hn::Set(d, signs[early]), late_sign = hn::Set(d, signs[late]);
                early_re = hn::MulAdd(early_sign, hn::LoadU(d, in.re + at + early), early_re);
                early_im = hn::MulAdd(early_sign, hn::LoadU(d, in.im + at + early), early_im);
                late_re = hn::MulAdd(late_sign, hn::LoadU(d, in.re + at + late), late_re);
                late_im = hn::MulAdd(late_sign, hn::LoadU(d, in.im + at + late), late_im);
            }
            folded[pair] = {hn::Add(late_re, early_re), hn::Add(late_im, early_im),
                            hn::Sub(late_re, early_re), hn::Sub(late_im, early_im)};
        }
        Vector most = hn::Zero(d);
        const float* turn = turns;
        for (int first = 0; first < carriers / 2; first += 2) {
            const Vector zero = hn::Zero(d);
            Folded sums[2] = {{zero, zero, zero, zero}, {zero, zero, zero, zero}};
            for (int pair = 0; pair < pairs; ++pair) {
                for (Folded& sum : sums) {
                    const Vector cosine = hn::Set(d, *turn++), sine = hn::Set(d, *turn++);
                    sum = {hn::MulAdd(cosine, folded[pair].sum_re, sum.sum_re),
                           hn::MulAdd(cosine, folded[pair].sum_im, sum.sum_im),
                           hn::MulAdd(sine, folded[pair].difference_re, sum.difference_re),
                           hn::MulAdd(sine, folded[pair].difference_im, sum.difference_im)};
                }
            }
            const auto take = [&](Vector re, Vector im, int carrier) HWY_ATTR {
                most =
                    hn::Max(most, hn::Mul(hn::Set(d, scales[carrier]), hn::MulAdd(re, re, hn::Mul(im, im))));
            };
            for (int i = 0; i < 2; ++i) {
                const Folded& sum = sums[i];
                take(hn::Add(sum.sum_re, sum.difference_im), hn::Sub(sum.sum_im, sum.difference_re),
                     carriers / 2 + first + i);
                take(hn::Sub(sum.sum_re, sum.difference_im), hn::Add(sum.sum_im, sum.difference_re),
                     carriers / 2 - 1 - first - i);
            }
        }
        hn::StoreU(most, d, best + at);
    }
}

void ScanCarriers(Samples in, int count, const float* signs, int group, int pairs, const float* turns,
                  int carriers, const float* scales, float* best)
{
    (group == 2 ? ScanInGroups<2> : ScanInGroups<4>)(in, count, signs, pairs, turns, carriers, scales, best);
}

} // namespace gr::deeptrellis::ble::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "core/require.h"

namespace gr::deeptrellis::ble {

HWY_EXPORT(ScanCarriers);

CarrierScan::CarrierScan(std::vector<float> signs, int group, int carriers, double step)
    : signs_(std::move(signs)), group_(group), carriers_(carriers), step_(step)
{
    const int symbols = static_cast<int>(signs_.size());
    require((group == 2 || group == 4) && symbols % (2 * group) == 0 && symbols <= kMostGroups * group &&
                carriers % 4 == 0,
            "the signs or the carriers do not fit a scan");
    for (int first = carriers / 2; first < carriers; first += 2) {
        for (int pair = 0; pair < symbols / group / 2; ++pair) {
            for (const int carrier : {first, first + 1}) {
                const Complex turn = phasor(2 * kPi * frequency(carrier) * (pair + 0.5) * group);
                turns_.insert(turns_.end(), {turn.real(), turn.imag()});
            }
        }
    }
}

void CarrierScan::run(Samples in, int count, const float* scales, float* best) const
{
    const int symbols = static_cast<int>(signs_.size());
    HWY_DYNAMIC_DISPATCH(ScanCarriers)
    (in.part(0, count + symbols + kPadding), count, signs_.data(), group_, symbols / group_ / 2,
     turns_.data(), carriers_, scales, best);
}

} // namespace gr::deeptrellis::ble
#endif
