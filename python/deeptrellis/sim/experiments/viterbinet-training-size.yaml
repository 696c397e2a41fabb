version: 1
kind: viterbinet
title: ViterbiNet Fig. 8, training size at high SNR
seed: 1
x: {setting: pilots, label: Pilots, values: [2000, 5000, 15000, 25000], scale: log}
# Two channels from the paper's range, and its 1,000,000 symbols in all.
settings: {channel: gaussian, decays: [0.1, 1.0], symbols: 500000, traceback: false}
curves:
  - {panel: 12 dB, snr_db: 12, label: Known channel, detector: model}
  - {panel: 12 dB, snr_db: 12, label: Paper's recipe, detector: viterbinet-paper}
  - panel: 12 dB
    snr_db: 12
    label: Paper's recipe, uncertain CSI
    detector: viterbinet-paper
    csi_variance: 0.1
    csi_error: relative
  - {panel: 12 dB, snr_db: 12, label: auto, detector: auto}
  - {panel: 14 dB, snr_db: 14, label: Known channel, detector: model}
  - {panel: 14 dB, snr_db: 14, label: Paper's recipe, detector: viterbinet-paper}
  - panel: 14 dB
    snr_db: 14
    label: Paper's recipe, uncertain CSI
    detector: viterbinet-paper
    csi_variance: 0.1
    csi_error: relative
  - {panel: 14 dB, snr_db: 14, label: auto, detector: auto}
stop: {round: 2, max_batches: 2}
quick:
  x: [2000, 5000]
  settings: {symbols: 100000}
  stop: {max_batches: 1}
