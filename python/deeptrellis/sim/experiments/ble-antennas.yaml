version: 1
kind: ble_antennas
title: Bluetooth LE with two antennas, and with each alone
seed: 1
x: {setting: snr_db, label: SNR in 1 MHz at each antenna (dB), values: [6]}
curves:
  - {label: S=8, panel: White noise, phy: S8, x: [-7.5, -7]}
  - {label: 1M, panel: White noise, phy: 1M, x: [2.2, 2.7]}
  - {label: 'S=8, 244 bytes, 160 Hz', panel: Fading, phy: S8, payload_bytes: 244, doppler_hz: 160, packets: 12}
  - {label: 'S=8, Wi-Fi 15 dB above', panel: Interference, phy: S8, wifi_db: 15}
  - {label: '1M, Wi-Fi 10 dB above', panel: Interference, phy: 1M, wifi_db: 10, x: [16]}
  - {label: '1M, GFSK as strong', panel: Interference, phy: 1M, gfsk_db: 0, packets: 12, x: [22]}
  - {label: '1M, a packet 6 dB above', panel: Interference, phy: 1M, collision_db: 6, x: [20]}
  - {label: '1M, unplugged', panel: A faulty second antenna, phy: 1M, second_signal_db: -100, x: [5.2]}
  - {label: '1M, 15 dB noisier', panel: A faulty second antenna, phy: 1M, second_noise_db: 15, x: [5.2]}
  - {label: '1M, clipping', panel: A faulty second antenna, phy: 1M, second_clip_db: -20, x: [5.2]}
stop: {errors: 1000, max_batches: 16}
quick:
  settings: {packets: 2}
  stop: {errors: 1, max_batches: 1}
plot: [per, first_per]
