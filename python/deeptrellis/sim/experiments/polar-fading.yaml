version: 1
kind: polar_equalizer
title: "Polar (64,26,6) in block fading, M frames for each channel (Teng and Chen, Fig. 10)"
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [2, 4, 6, 8, 10]}
settings:
  model: polar64-paper-crc
  info_positions: [15, 23, 26, 27, 28, 29, 30, 31, 38, 39, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 52, 53, 54, 55,
    56, 57, 58, 59, 60, 61, 62, 63]
curves:
  - {label: No equaliser, equalizer: none, panel: M = 100, frames: 100, channels: 10}
  - {label: "MMSE with training, delay 0", equalizer: mmse, panel: M = 100, frames: 100, channels: 10}
  - {label: "MMSE with training, best delay", equalizer: mmse-best-delay, panel: M = 100, frames: 100, channels: 10}
  - {label: Label recovery, equalizer: label-recovery, panel: M = 100, frames: 100, channels: 10}
  - {label: CMA, equalizer: cma, panel: M = 100, frames: 100, channels: 10}
  - {label: "Blind linear, frozen-bit loss", loss: frozen, panel: M = 100, frames: 100, channels: 10}
  - {label: "Blind linear, CRC loss", loss: crc, panel: M = 100, frames: 100, channels: 10}
  - {label: Blind with cancellation, cancel_passes: 2, panel: M = 100, frames: 100, channels: 10}
  - {label: No equaliser, equalizer: none, panel: M = 10, frames: 10, channels: 20}
  - {label: "MMSE with training, delay 0", equalizer: mmse, panel: M = 10, frames: 10, channels: 20}
  - {label: "MMSE with training, best delay", equalizer: mmse-best-delay, panel: M = 10, frames: 10, channels: 20}
  - {label: Label recovery, equalizer: label-recovery, panel: M = 10, frames: 10, channels: 20}
  - {label: CMA, equalizer: cma, panel: M = 10, frames: 10, channels: 20}
  - {label: "Blind linear, frozen-bit loss", loss: frozen, panel: M = 10, frames: 10, channels: 20}
  - {label: "Blind linear, CRC loss", loss: crc, panel: M = 10, frames: 10, channels: 20}
  - {label: Blind with cancellation, cancel_passes: 2, panel: M = 10, frames: 10, channels: 20}
  - {label: No equaliser, equalizer: none, panel: M = 1, frames: 1, channels: 40}
  - {label: "MMSE with training, delay 0", equalizer: mmse, panel: M = 1, frames: 1, channels: 40}
  - {label: "MMSE with training, best delay", equalizer: mmse-best-delay, panel: M = 1, frames: 1, channels: 40}
  - {label: Label recovery, equalizer: label-recovery, panel: M = 1, frames: 1, channels: 40}
  - {label: CMA, equalizer: cma, panel: M = 1, frames: 1, channels: 40}
  - {label: "Blind linear, frozen-bit loss", loss: frozen, panel: M = 1, frames: 1, channels: 40}
  - {label: "Blind linear, CRC loss", loss: crc, panel: M = 1, frames: 1, channels: 40}
  - {label: Blind with cancellation, cancel_passes: 2, panel: M = 1, frames: 1, channels: 40}
stop: {min_batches: 10, max_batches: 10}
quick:
  x: [4, 8]
  stop: {min_batches: 1, max_batches: 1}
plot: [ber]
