version: 1
kind: ble
title: LE Coded S=8 under bursts of Wi-Fi, at 3 dB SNR
seed: 1
x: {setting: wifi_db, label: Wi-Fi over the packet in 1 MHz (dB), values: [10, 20]}
settings: {receiver: model, packets: 50, phy: S8, snr_db: 3}
curves:
  - {label: Default, panel: 37 bytes, payload_bytes: 37}
  - {label: Without, panel: 37 bytes, payload_bytes: 37, without: [noise_bursts]}
  - {label: Default, panel: 200 bytes, payload_bytes: 200, packets: 12}
  - {label: Without, panel: 200 bytes, payload_bytes: 200, packets: 12, without: [noise_bursts]}
stop: {errors: 200, max_batches: 8, round: 4}
quick:
  settings: {packets: 2}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
