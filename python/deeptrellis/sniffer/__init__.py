"""Runs the Bluetooth LE receiver for `ble-rx`: inputs, outputs and diagnosis. Private."""
