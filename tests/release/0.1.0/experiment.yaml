version: 1
kind: uncoded
title: Every key of format 1
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), scale: linear, values: [0, 4]}
settings: {bits: 10000}
curves:
  - {label: Long batches, panel: BPSK}
  - {label: Short batches, panel: BPSK, bits: 1000, x: [2]}
stop: {errors: 200, min_batches: 2, max_batches: 4, round: 2}
quick: {x: [0], settings: {bits: 100}, stop: {max_batches: 1}}
plot: [ber]
reference:
  - {label: Theory, metric: ber, panel: BPSK, points: [[0, 7.865e-2], [4, 1.25e-2]]}
