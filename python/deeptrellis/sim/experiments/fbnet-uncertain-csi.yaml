# The error is Gaussian, so it can call for a negative probability; least_p is used in its place.
version: 1
kind: marker
title: How wrong the CSI must be for FBNet to win, on ID-AWGN at 7 dB
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: id-awgn}
curves:
  - {label: FB}
  - {label: FB with error 0.4 p, csi_error: 0.4}
  - {label: FB with error 0.4 p and no floor, csi_error: 0.4, least_p: 0}
  - {label: FB with error p, csi_error: 1}
  - {label: FBNet trained with error 0.4 p, detector: fbnet, csi_error: 0.4}
  - {label: FBNet trained with error p, detector: fbnet, csi_error: 1}
stop: {errors: 1, min_batches: 25, max_batches: 25}
quick:
  x: [0.004, 0.012, 0.02]
  settings: {frames: 50, train_frames: 30, train_steps: 12}
plot: [raw_ber, ber]
