version: 1
kind: polar_training
title: "Training by the paper's plain SGD at rate 0.03, 100 steps an epoch (Teng and Chen, Figs. 6 and 7)"
seed: 1
x: {setting: epoch, label: Epoch, values: [0, 1, 2, 5, 10, 20, 40, 60, 80, 100]}
settings:
  # The paper's batches of 3600 and its 30 seeds (stop, below) take about three CPU hours.
  batch_size: 96
  frames: 30000
  info_positions: [15, 23, 26, 27, 28, 29, 30, 31, 38, 39, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 52, 53, 54, 55,
    56, 57, 58, 59, 60, 61, 62, 63]
curves:
  - {label: Frozen-bit loss, loss: frozen}
  - {label: Cross-entropy, loss: cross-entropy}
  - {label: CRC loss, loss: crc}
stop: {min_batches: 4, max_batches: 4}
quick:
  x: [0, 2, 5]
  settings: {epochs: 5, frames: 6000}
  stop: {min_batches: 2, max_batches: 2}
plot: [loss, fer]
