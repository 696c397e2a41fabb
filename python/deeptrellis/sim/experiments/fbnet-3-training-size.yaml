# Each FBGRU is trained from nothing, for about two CPU minutes.
version: 1
kind: marker
title: FBGRU and the size of its training set, on ID-AWGN at 7 dB
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: id-awgn, train_steps: 1500}
curves:
  - {label: FB}
  - {label: FBGRU on 2000 frames, detector: fbgru, train_frames: 2000}
  - {label: FBGRU on 20000 frames, detector: fbgru, train_frames: 20000}
  - {label: FBGRU on 40000 frames, detector: fbgru, train_frames: 40000}
  - {label: FBGRU on 80000 frames, detector: fbgru, train_frames: 80000}
stop: {errors: 200, min_batches: 5, max_batches: 10}
quick:
  x: [0.004, 0.012, 0.02]
  # Only a check that it runs: every curve refines the shipped model on the same few frames.
  settings: {frames: 50, train_frames: 30, train_steps: 5, train_from: fbgru}
plot: [raw_ber, ber]
