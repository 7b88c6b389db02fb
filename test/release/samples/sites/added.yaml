anchors:
  - {id: a0, position: [0, 0, 2.5], radio: acme, port: a0.tty, driver: north}
  - id: a1
    position: [9, 0, 2.5]
    radio: acme_flash
    port: a1.tty
    max_power_dbm: -19
    options: {flash_budget: 100, label: 007}
