# Forward-backward is told three times the burst probabilities. FBNet is trained here, which needs PyTorch.
version: 1
kind: marker
title: Marker codes on weakly bursty ID-AWGN at 7 dB
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.002, 0.004, 0.006, 0.008, 0.01]}
settings: {channel: wb-id-awgn, train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
curves:
  - {label: FB}
  - {label: FBNet on 200 frames, detector: fbnet}
  - {label: FBNet on 1000 frames, detector: fbnet, train_frames: 1000, train_from: fbnet, train_steps: 10}
  - {label: FBGRU, detector: fbgru, model: fbgru-bursty}
stop: {errors: 200, min_batches: 5, max_batches: 10}
quick:
  x: [0.002, 0.006, 0.01]
  settings: {frames: 50, train_frames: 30, train_steps: 12}
plot: [raw_ber, ber]
