version: 1
kind: ble_floor
title: Bluetooth LE from faulty transmitters and radios, beside a plain discriminator
seed: 1
x: {setting: snr_db, label: SNR in 1 MHz (dB), values: [13, 16, 20, 25, 30, 35]}
curves:
  - {label: LE 1M, panel: Random mixes of faults}
  - {label: LE 2M, panel: Random mixes of faults, phy: 2M, x: [16, 20, 30]}
  - {label: LE Coded S=2, panel: Random mixes of faults, phy: S2, x: [13, 30]}
  - {label: LE Coded S=8, panel: Random mixes of faults, phy: S8, x: [13, 30]}
  - {label: A HackRF's phase noise, panel: One fault on LE 1M, faults: {phase_noise_rad: 0.57}, x: [9, 16, 30]}
  - {label: Index 0.32, panel: One fault on LE 1M, faults: {mod_index: 0.32}, x: [9, 16, 30]}
  - {label: Index 0.40, panel: One fault on LE 1M, faults: {mod_index: 0.4}, x: [9, 16, 30]}
  - {label: Index 0.60, panel: One fault on LE 1M, faults: {mod_index: 0.6}, x: [9, 16, 30]}
  - {label: A settling carrier, panel: One fault on LE 1M, faults: {settling_hz: 100e3}, x: [9, 16, 30]}
stop: {errors: 200, min_batches: 20, max_batches: 100}
quick:
  settings: {packets: 2}
  stop: {errors: 1, min_batches: 1, max_batches: 1}
plot: [below_floor, per, plain_per]
