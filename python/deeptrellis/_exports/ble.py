NAMES = {"ble": "ble"}
