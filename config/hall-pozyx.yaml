# The hall on Pozyx. One more device, which is no anchor, reaches all anchors from one USB port.
# They cannot be switched off, so what turns buy here is room for more robots.
frame: map
defaults:
  anchor: {radio: pozyx, port: /dev/ttyACM0}
  agent: {accuracy: 0.15, tag: {radio: pozyx}}
anchors:
  - {id: a0, position: [0, 0, 2.5], options: {remote_id: 0x6e01}}
  - {id: a1, position: [10, 0, 2.5], options: {remote_id: 0x6e02}}
  - {id: a2, position: [20, 0, 2.5], options: {remote_id: 0x6e03}}
  - {id: a3, position: [30, 0, 2.5], options: {remote_id: 0x6e04}}
  - {id: a4, position: [0, 10, 2.5], options: {remote_id: 0x6e05}}
  - {id: a5, position: [10, 10, 2.5], options: {remote_id: 0x6e06}}
  - {id: a6, position: [20, 10, 2.5], options: {remote_id: 0x6e07}}
  - {id: a7, position: [30, 10, 2.5], options: {remote_id: 0x6e08}}
  - {id: a8, position: [0, 20, 2.5], options: {remote_id: 0x6e09}}
  - {id: a9, position: [10, 20, 2.5], options: {remote_id: 0x6e0a}}
  - {id: a10, position: [20, 20, 2.5], options: {remote_id: 0x6e0b}}
  - {id: a11, position: [30, 20, 2.5], options: {remote_id: 0x6e0c}}
agents:
  - {id: r0, topic: /r0/pose}
  - {id: r1, topic: /r1/pose}
  - {id: r2, topic: /r2/pose}
  - {id: r3, topic: /r3/pose}
