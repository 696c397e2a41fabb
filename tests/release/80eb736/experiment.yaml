version: 1
kind: ble
title: Settings that this release added
seed: 1
x: {setting: snr_db, values: [30]}
settings: {receiver: model, phy: 1M, packets: 2, payload_bytes: 8}
curves:
  - {label: A tone, tone_db: -10, tones: 1, tone_drift_hz_per_s: 1000, without: [ring, collisions]}
  - {label: Crowded, delay_spread_us: 0.01, wifi_db: -30, collision_db: -25, collision_phy: 2M}
stop: {errors: 1, max_batches: 1}
plot: [per]
