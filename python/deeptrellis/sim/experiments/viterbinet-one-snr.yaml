version: 1
kind: viterbinet
title: ViterbiNet Fig. 10, training at one SNR
seed: 1
x: {setting: snr_db, label: SNR (dB), values: [-2, 2, 4, 8, 10]}
# Four channels from the paper's range.
settings: {channel: gaussian, decays: [0.1, 0.7, 1.4, 2.0], detector: viterbinet-paper, traceback: false}
curves:
  - {label: Known channel, detector: model}
  - {label: Trained at each SNR}
  - {label: Trained at -2 dB, train_snr_db: -2}
  - {label: Trained at 4 dB, train_snr_db: 4}
  - {label: Trained at 8 dB, train_snr_db: 8}
stop: {round: 4, max_batches: 4}
quick:
  x: [-2, 4, 8]
  stop: {max_batches: 1}
