# SPDX-License-Identifier: GPL-3.0-or-later
# All that the module needs to build and to run. docs/install.md has the commands.
name: deeptrellis
channels:
  - conda-forge
  - nodefaults
dependencies:
  # GNU Radio. For a radio, add its driver: libhackrf0, gnuradio-uhd or soapysdr-module-NAME.
  - gnuradio-core >=3.10,<3.11
  - gnuradio-grc
  - gnuradio-qtgui
  - gnuradio-soapy
  # To build
  - c-compiler
  - cmake >=3.20
  - cxx-compiler
  - fftw
  - libboost-devel
  - libhwy
  - ninja
  - pip
  - pkg-config
  - pybind11
  # To run
  - cryptography
  - matplotlib-base
  - numpy
  - onnx >=1.16
  - onnxruntime >=1.18
  - python >=3.10
  - pyyaml
  - pyzmq
  - rich
  - scipy
