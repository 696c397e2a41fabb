version: 1
kind: ble
title: Bluetooth LE packet errors of the receiver's variants, typical transmitter
seed: 2
x: {setting: snr_db, label: SNR in 1 MHz (dB), values: [-5, -4.5, -4]}
settings: {packets: 50}
curves:
  - {label: List of 1, panel: LE Coded S=8, phy: S8, list_size: 1, x: [-4, -3.5, -3]}
  - {label: Learned costs alone, panel: LE Coded S=8, phy: S8, receiver: learned, x: [-4.5, -4]}
  - {label: 'Outermost of nine channels, 20 Msps', panel: LE Coded S=8, phy: S8,
     samp_rate: 20e6, channel_offset_hz: 8e6, x: [-4.5, -4]}
  - {label: Neighbour 2 MHz away and 26 dB stronger, panel: LE Coded S=8, phy: S8, samp_rate: 10e6,
     channel_offset_hz: -1e6, carrier_to_interference_db: -26, interferer_offset_hz: 2e6, x: [-4.5, -4]}
  - {label: 5 % of the samples 26 dB noisier, panel: LE Coded S=8, phy: S8, impulse_share: 0.05, x: [-4.5, -4, 2]}
  - {label: List of 1, panel: LE Coded S=2, phy: S2, list_size: 1, x: [1, 1.5]}
  - {label: Learned costs alone, panel: LE Coded S=2, phy: S2, receiver: learned, x: [-0.5, 0, 0.5]}
  - {label: 'Outermost of nine channels, 20 Msps', panel: LE Coded S=2, phy: S2,
     samp_rate: 20e6, channel_offset_hz: 8e6, x: [-0.5, 0]}
  - {label: List of 1, panel: LE 1M, phy: 1M, list_size: 1, x: [6.5, 7, 7.5]}
  - {label: Learned costs alone, panel: LE 1M, phy: 1M, receiver: learned, x: [5, 5.5, 6]}
  - {label: 'Outermost of nine channels, 20 Msps', panel: LE 1M, phy: 1M,
     samp_rate: 20e6, channel_offset_hz: 8e6, x: [5, 5.5]}
  - {label: List of 1, panel: LE 2M, phy: 2M, list_size: 1, x: [9.5, 10, 10.5]}
  - {label: Learned costs alone, panel: LE 2M, phy: 2M, receiver: learned, x: [8, 8.5, 9]}
  - {label: 'Outermost of nine channels, 20 Msps', panel: LE 2M, phy: 2M,
     samp_rate: 20e6, channel_offset_hz: 8e6, x: [8, 8.5]}
stop: {errors: 100, max_batches: 6, round: 2}
quick:
  settings: {packets: 4}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
