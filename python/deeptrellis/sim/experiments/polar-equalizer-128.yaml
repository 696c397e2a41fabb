version: 1
kind: polar_equalizer
title: "Polar (128,58,6) over 30 time-invariant channels (Teng and Chen, Figs. A.2 and A.3)"
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [2, 4, 6, 8, 10]}
settings: {length: 128, frames: 200, model: polar128-crc}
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
