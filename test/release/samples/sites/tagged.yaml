# The site of ../recordings.
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: uwb650, max_power_dbm: 2.14, address: 1}
  - {id: a1, position: [10, 0, 2.5], radio: uwb650, max_power_dbm: 2.14, address: 2}
  - {id: a2, position: [10, 8, 2.5], radio: uwb650, max_power_dbm: 2.14, address: 3}
  - {id: a3, position: [0, 8, 2.5], radio: uwb650, max_power_dbm: 2.14, address: 4}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.2, height: 0.5, tag: {radio: uwb650, max_power_dbm: 2.14}}
