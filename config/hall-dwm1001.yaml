# The hall on DWM1001 modules. Their tags take no orders, so little is saved, and it costs flash.
# Without a `flash_budget` every anchor stays on. A real site adds each radio's serial `port`.
frame: map
defaults:
  anchor: {radio: dwm1001, options: {flash_budget: 2000}}
  agent: {accuracy: 0.15, tag: {radio: dwm1001}}
anchors:
  - {id: a0, position: [0, 0, 2.5], address: 0x5001}
  - {id: a1, position: [10, 0, 2.5], address: 0x5002}
  - {id: a2, position: [20, 0, 2.5], address: 0x5003}
  - {id: a3, position: [30, 0, 2.5], address: 0x5004}
  - {id: a4, position: [0, 10, 2.5], address: 0x5005}
  - {id: a5, position: [10, 10, 2.5], address: 0x5006}
  - {id: a6, position: [20, 10, 2.5], address: 0x5007}
  - {id: a7, position: [30, 10, 2.5], address: 0x5008}
  - {id: a8, position: [0, 20, 2.5], address: 0x5009}
  - {id: a9, position: [10, 20, 2.5], address: 0x500a}
  - {id: a10, position: [20, 20, 2.5], address: 0x500b}
  - {id: a11, position: [30, 20, 2.5], address: 0x500c}
agents:
  - {id: r0, topic: /r0/pose}
  - {id: r1, topic: /r1/pose}
  - {id: r2, topic: /r2/pose}
  - {id: r3, topic: /r3/pose}
