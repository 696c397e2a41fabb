NAMES = {
    "sidecar_client": "blocks.sidecar_client",
    "reed_solomon_labels": "blocks.labels",
    "crc_labels": "blocks.labels",
    "pilot_labels": "blocks.labels",
}
