title: gr-deeptrellis
version: 0.2.0
brief: Trellis searches, learned likelihoods and a coherent Bluetooth LE receiver
tags:
  - sdr
  - Bluetooth
  - GFSK
  - FEC
  - Viterbi
  - equalization
  - machine learning
author:
  - The gr-deeptrellis authors
copyright_owner:
  - The gr-deeptrellis authors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Blocks for real-time receivers. C++ blocks run Viterbi and BCJR searches, decode convolutional, tail-biting,
  polar and marker codes, and demodulate GFSK. Python blocks run ONNX networks that estimate likelihoods where
  the channel is unknown, and a separate process retrains them while the radio runs. A Bluetooth LE receiver
  (1M, 2M and Coded) reads recordings, a USRP or a HackRF, and feeds Wireshark.
file_format: 1
