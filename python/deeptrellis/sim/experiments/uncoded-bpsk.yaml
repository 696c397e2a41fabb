version: 1
kind: uncoded
title: Uncoded BPSK in white noise, beside theory
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [0, 2, 4, 6, 8]}
settings: {bits: 100000}
curves:
  - {label: Simulated}
stop: {errors: 400, max_batches: 50}
quick:
  x: [0, 4, 8]
  stop: {errors: 50, max_batches: 4}
reference:
  - label: Theory
    points: [[0, 7.865e-2], [2, 3.751e-2], [4, 1.250e-2], [6, 2.388e-3], [8, 1.909e-4]]
