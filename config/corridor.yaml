# A 60 x 4 m corridor with anchors facing each other every 10 m.
frame: map
defaults:
  anchor: {radio: uwb650, max_power_dbm: 2.14}
  agent: {accuracy: 0.15, tag: {radio: uwb650, max_power_dbm: 2.14}}
anchors:
  - {id: a0, position: [0, 0, 2.5], address: 1}
  - {id: a1, position: [0, 4, 2.5], address: 2}
  - {id: a2, position: [10, 0, 2.5], address: 3}
  - {id: a3, position: [10, 4, 2.5], address: 4}
  - {id: a4, position: [20, 0, 2.5], address: 5}
  - {id: a5, position: [20, 4, 2.5], address: 6}
  - {id: a6, position: [30, 0, 2.5], address: 7}
  - {id: a7, position: [30, 4, 2.5], address: 8}
  - {id: a8, position: [40, 0, 2.5], address: 9}
  - {id: a9, position: [40, 4, 2.5], address: 10}
  - {id: a10, position: [50, 0, 2.5], address: 11}
  - {id: a11, position: [50, 4, 2.5], address: 12}
  - {id: a12, position: [60, 0, 2.5], address: 13}
  - {id: a13, position: [60, 4, 2.5], address: 14}
agents:
  - {id: r0, topic: /r0/pose}
  - {id: r1, topic: /r1/pose}
  - {id: r2, topic: /r2/pose}
  - {id: r3, topic: /r3/pose}
