# The hall on DWM1001 modules. Their tags take no orders, so little is saved, and it costs flash.
# Without a `flash_budget` every anchor stays on. A real site adds each radio's serial `port`.
frame: map
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: dwm1001, address: 0x5001, options: {flash_budget: 2000}}
  - {id: a1, position: [10, 0, 2.5], radio: dwm1001, address: 0x5002, options: {flash_budget: 2000}}
  - {id: a2, position: [20, 0, 2.5], radio: dwm1001, address: 0x5003, options: {flash_budget: 2000}}
  - {id: a3, position: [30, 0, 2.5], radio: dwm1001, address: 0x5004, options: {flash_budget: 2000}}
  - {id: a4, position: [0, 10, 2.5], radio: dwm1001, address: 0x5005, options: {flash_budget: 2000}}
  - {id: a5, position: [10, 10, 2.5], radio: dwm1001, address: 0x5006, options: {flash_budget: 2000}}
  - {id: a6, position: [20, 10, 2.5], radio: dwm1001, address: 0x5007, options: {flash_budget: 2000}}
  - {id: a7, position: [30, 10, 2.5], radio: dwm1001, address: 0x5008, options: {flash_budget: 2000}}
  - {id: a8, position: [0, 20, 2.5], radio: dwm1001, address: 0x5009, options: {flash_budget: 2000}}
  - {id: a9, position: [10, 20, 2.5], radio: dwm1001, address: 0x500a, options: {flash_budget: 2000}}
  - {id: a10, position: [20, 20, 2.5], radio: dwm1001, address: 0x500b, options: {flash_budget: 2000}}
  - {id: a11, position: [30, 20, 2.5], radio: dwm1001, address: 0x500c, options: {flash_budget: 2000}}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.15, tag: {radio: dwm1001}}
  - {id: r1, topic: /r1/pose, accuracy: 0.15, tag: {radio: dwm1001}}
  - {id: r2, topic: /r2/pose, accuracy: 0.15, tag: {radio: dwm1001}}
  - {id: r3, topic: /r3/pose, accuracy: 0.15, tag: {radio: dwm1001}}
