# The blind detector estimates the channel from each batch of 200 frames.
version: 1
kind: marker
title: Iterating and blind estimation, on ID-AWGN at 7 dB
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: id-awgn}
curves:
  - {label: One pass}
  - {label: 8 rounds, rounds: 8}
  - {label: Blind with 8 rounds, detector: blind, rounds: 8}
  - {label: FBNet with 8 rounds, detector: fbnet, model: fbnet, rounds: 8}
stop: {errors: 100, min_batches: 10, max_batches: 50}
quick:
  x: [0.004, 0.012, 0.02]
  settings: {frames: 200}
plot: [fer, raw_ber]
