# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_receiver
label: BLE Receiver
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: tuning
  label: Input
  dtype: enum
  default: channel
  options: [channel, band, offset]
  option_labels: [Centred on one channel, Every channel in the band, One channel off centre]
  hide: part
- id: channel
  label: Channel Index
  dtype: int
  default: '37'
  hide: ${ 'all' if tuning == 'band' else 'none' }
- id: freq
  label: Centre Frequency (Hz)
  dtype: real
  default: '2426e6'
  hide: ${ 'all' if tuning == 'channel' else 'none' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  options: [1, 2]
  hide: part
- id: phys
  label: PHYs
  dtype: enum
  default: None
  options: [None, "'coded'", "'1M'", "'2M'", "'1M,coded'", "'1M,2M'", "'2M,coded'"]
  option_labels: [All, Coded, 1M, 2M, 1M and Coded, 1M and 2M, 2M and Coded]
- id: access_address
  label: Access Address
  dtype: hex
  default: '0x8E89BED6'
  hide: part
- id: crc_init
  label: CRC Start
  dtype: hex
  default: '0x555555'
  hide: part
- id: whitening
  label: Whitening
  dtype: string
  default: auto
  hide: part
- id: find_links
  label: Find Running Links
  dtype: bool
  default: 'False'
- id: key_file
  label: Key File
  dtype: file_open
  default: ''
  hide: part
- id: addresses
  label: Own Devices
  dtype: string
  default: ''
  hide: part
- id: list_size
  label: List Size
  dtype: int
  default: '64'
  hide: part
- id: detector
  label: Detector
  dtype: enum
  default: auto
  options: [auto, model, learned]
  option_labels: ['Formulas, then network', Formulas only, Network only]
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: ${ 'all' if detector == 'model' else 'part' }
- id: sidecar
  label: Sidecar Endpoint
  dtype: string
  default: ''
  hide: ${ 'all' if detector == 'model' else 'part' }
- id: live
  label: Live Source
  dtype: bool
  default: 'False'
  hide: part
- id: raw_bytes
  label: PDU and CRC Keys
  dtype: enum
  default: 'True'
  options: ['False', 'True']
  option_labels: [Hex text, Bytes]
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ antennas }'}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}

asserts:
- ${ 1e6 <= samp_rate <= 122.88e6 }
- ${ antennas in (1, 2) }
- ${ 0 <= channel <= 39 }
- ${ tuning == 'channel' or 2402e6 - samp_rate / 2 < freq < 2480e6 + samp_rate / 2 }
- ${ whitening in ('auto', 'off') or whitening.isdigit() and int(whitening) <= 39 }
- ${ 1 <= list_size <= 4096 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_receiver(
        ${samp_rate},
        channel=${ None if tuning == 'band' else channel },
        freq=${ None if tuning == 'channel' else freq },
        antennas=${antennas},
        phys=${phys},
        access_address=${access_address},
        crc_init=${crc_init},
        whitening=${whitening},
        find_links=${find_links},
        key_file=${key_file},
        addresses=${addresses},
        live=${live},
        list_size=${list_size},
        detector='${detector}',
        % if detector != 'model':
        model=${model} or None,
        sidecar=${sidecar} or None,
        % endif
        raw_bytes=${raw_bytes})
  callbacks:
  - set_samp_rate(${samp_rate})
  - set_channel(${ None if tuning == 'band' else channel })
  - set_freq(${ None if tuning == 'channel' else freq })

documentation: |-
  Receives Bluetooth LE 1M, 2M and Coded (S=2 and S=8) packets coherently, on one channel or on every channel in the band. After a connection request or a SyncInfo it also receives that link. It cancels tones, searches through echoes and separates colliding packets by itself.

  Input: complex samples at any level, 1 to 122.88 Msps. rx_time tags set the packets' time; rx_freq and rx_rate tags retune the block, and so do changes to the rate, channel and centre while it runs.
  ok: one PDU for each good packet: header and payload, with metadata (sample, time, channel, phy, access_address, pdu, crc, crc_ok, snr_db, cfo_hz, mod_index, detector, list_rank, and delay_spread_ns where echoes show).
  fail: the samples of each packet with a bad CRC, with the best guess in the metadata. Connect ok and fail to one port to keep them in order of time.

  Channel Index: 0 to 39; 37, 38 and 39 carry primary advertising.
  Centre Frequency: of the input, in Hz.
  Antennas: with 2, connect two receivers of one radio, such as a USRP B210. Nothing needs calibrating. Packets then also have antenna1_db, antenna2_db, antenna_phase_deg and antenna2_share.
  PHYs: fewer take less time.
  Access Address, CRC Start: those of advertising, or of a link that you know.
  Whitening: auto (by channel), off, or a channel index.
  Find Running Links: also finds connections and periodic trains that began before the flowgraph, from three of their packets.
  Key File: as for the BLE Parser. With it, links that encrypted packets announce are followed.
  Own Devices: addresses whose links are the last to be dropped, as are those of the key file's IRKs.
  List Size: paths that are tried against the CRC in each pass. Longer lists receive weaker packets and accept more false ones.
  Detector: the formulas are best in noise, and the network under another transmitter. Auto uses each in turn.
  Model: an ONNX network; empty for the shipped one.
  Sidecar Endpoint: a running "deeptrellis sidecar" that retrains the model; empty for none.
  Live Source: for a radio. While the block falls behind, it sheds its least valuable work and says so in the log.
  PDU and CRC Keys: GNU Radio never frees text, so with Hex text each distinct packet takes about 200 bytes for as long as the flowgraph runs.

file_format: 1
