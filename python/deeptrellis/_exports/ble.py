NAMES = {
    "ble": "ble",
    "ble_burst_finder": "blocks.ble_receiver",
    "ble_decoder": "blocks.ble_receiver",
    "ble_receiver": "blocks.ble_receiver",
    "ble_learned_decoder": "blocks.ble_learned_decoder",
    "demodulate_gfsk": "_gfsk",
    "gfsk_demod": "_gfsk",
}
