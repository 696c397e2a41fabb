version: 1
kind: ble
title: Bluetooth LE packet errors, 37-byte payloads
seed: 1
x: {setting: snr_db, label: SNR in 1 MHz (dB), values: [7]}
settings: {packets: 100}
curves:
  - {label: 'This receiver', panel: LE Coded S=8, phy: S8,
     x: [-5.5, -5, -4.5, -4, -3.5]}
  - {label: 'This receiver, dirty transmitter', panel: LE Coded S=8, phy: S8, transmitter: dirty,
     x: [-5, -4.5, -4, -3.5, -3, -2.5, -2]}
  - {label: 'Coherent bound, one path', panel: LE Coded S=8, phy: S8, receiver: bound,
     x: [-4.5, -4, -3.5, -3, -2.5, -2]}
  - {label: 'Discriminator, given timing and carrier', panel: LE Coded S=8, phy: S8, receiver: discriminator,
     x: [-2, -1.5, -1, -0.5, 0, 0.5]}
  - {label: 'This receiver', panel: LE Coded S=2, phy: S2,
     x: [-1, -0.5, 0, 0.5, 1]}
  - {label: 'This receiver, dirty transmitter', panel: LE Coded S=2, phy: S2, transmitter: dirty,
     x: [-0.5, 0, 0.5, 1, 1.5]}
  - {label: 'Coherent bound, one path', panel: LE Coded S=2, phy: S2, receiver: bound,
     x: [0, 0.5, 1, 1.5, 2, 2.5]}
  - {label: 'Discriminator, given timing and carrier', panel: LE Coded S=2, phy: S2, receiver: discriminator,
     x: [4, 5, 6, 7]}
  - {label: 'This receiver', panel: LE 1M, phy: 1M,
     x: [4.5, 5, 5.5, 6, 6.5]}
  - {label: 'This receiver, dirty transmitter', panel: LE 1M, phy: 1M, transmitter: dirty,
     x: [4.5, 5, 5.5, 6, 6.5]}
  - {label: 'Coherent bound, one path', panel: LE 1M, phy: 1M, receiver: bound,
     x: [5.5, 6, 6.5, 7, 7.5, 8]}
  - {label: 'Discriminator, given timing and carrier', panel: LE 1M, phy: 1M, receiver: discriminator,
     x: [10, 11, 12, 13]}
  - {label: 'This receiver', panel: LE 2M, phy: 2M,
     x: [7.5, 8, 8.5, 9, 9.5]}
  - {label: 'This receiver, dirty transmitter', panel: LE 2M, phy: 2M, transmitter: dirty,
     x: [7.5, 8, 8.5, 9, 9.5]}
  - {label: 'Coherent bound, one path', panel: LE 2M, phy: 2M, receiver: bound,
     x: [8.5, 9, 9.5, 10, 10.5, 11]}
  - {label: 'Discriminator, given timing and carrier', panel: LE 2M, phy: 2M, receiver: discriminator,
     x: [13, 14, 15, 16]}
stop: {errors: 200, max_batches: 10, round: 2}
quick:
  settings: {packets: 8}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
