NAMES = {
    "ble_packet_list": "blocks.ble_packet_list",
    "ble_parser": "blocks.ble_parser",
    "ble_pcap_sink": "blocks.ble_pcap_sink",
    "ble_transmitter": "blocks.ble_transmitter",
    "recording_source": "blocks.recording_source",
}
