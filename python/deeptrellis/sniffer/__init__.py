"""What surrounds the Bluetooth LE receiver: radios, parsing, outputs and diagnosis. Private."""
