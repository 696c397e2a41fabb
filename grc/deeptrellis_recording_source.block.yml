# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_recording_source
label: IQ Recording Source
category: '[Deep Trellis]/Sources'
flags: [python]

parameters:
- id: origin
  label: Recording
  dtype: enum
  default: file
  options: [file, demo]
  option_labels: [File, Demonstration]
- id: path
  label: File
  dtype: file_open
  hide: ${ 'none' if origin == 'file' else 'all' }
- id: format
  label: Format
  dtype: enum
  default: None
  options: [None, "'cf32'", "'cs16'", "'cs8'", "'cu8'", "'cf64'", "'cs32'", "'cu16'", "'sc16q11'"]
  option_labels: [From header or extension, cf32, cs16, cs8, cu8, cf64, cs32, cu16, sc16q11 (bladeRF)]
  hide: ${ 'part' if origin == 'file' else 'all' }
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: 'False'
  hide: ${ 'part' if origin == 'file' else 'all' }
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  options: ['1', '2']
  hide: ${ 'part' if origin == 'file' else 'all' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ antennas if origin == 'file' else 1 }

asserts:
- ${ origin == 'demo' or len(path) > 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    % if origin == 'demo':
    deeptrellis.recording_source.demo(repeat=${repeat})
    % else:
    deeptrellis.recording_source(${path}, format=${format}, swap_iq=${swap_iq}, repeat=${repeat}, antennas=${antennas})
    % endif

documentation: |-
  Plays an IQ recording as fast as it is taken: raw samples, a SigMF pair, collection or archive, two-channel WAV, SDRangel's .sdriq, a PortaPack's .C16 or .C8, or a File Meta Sink's file.

  Output: complex samples; integers are scaled to span -1 to 1. The first sample, and each that follows a gap in the recording, is tagged rx_time.

  Recording: a file, or a demonstration made on the spot (Bluetooth LE channel 37 at 4 Msps, 11 packets of all four PHYs).
  File: the recording. Of a SigMF pair, either file.
  Format: how samples are stored. Raw files with an unknown extension are taken as cf32.
  Swap I and Q: the recording has Q before I.
  Repeat: start again at the end.
  Antennas: two come from SigMF with several channels or a SigMF collection, or from a raw file that holds a sample of each in turn.

file_format: 1
