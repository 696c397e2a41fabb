version: 1
kind: polar_equalizer
title: "Polar (64,26,6) over 30 time-invariant channels (Teng and Chen, Figs. 8 and 9)"
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [2, 4, 6, 8, 10]}
settings:
  frames: 400
  model: polar64-paper-crc
  info_positions: [15, 23, 26, 27, 28, 29, 30, 31, 38, 39, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 52, 53, 54, 55,
    56, 57, 58, 59, 60, 61, 62, 63]
curves:
  - {label: No equaliser, equalizer: none}
  - {label: "MMSE with training, delay 0", equalizer: mmse}
  - {label: "MMSE with training, best delay", equalizer: mmse-best-delay}
  - {label: CMA, equalizer: cma}
  - {label: "Algorithm 2 from one start, CRC loss", equalizer: descent, loss: crc}
  - {label: "Linear, cross-entropy with labels", loss: cross-entropy}
  - {label: "Blind linear, frozen-bit loss", loss: frozen}
  - {label: "Blind linear, CRC loss", loss: crc}
  - {label: Blind with cancellation, cancel_passes: 2}
stop: {min_batches: 3, max_batches: 3}
quick:
  x: [4, 8]
  settings: {frames: 100, channels: 3}
  stop: {min_batches: 1, max_batches: 1}
plot: [fer, mse]
