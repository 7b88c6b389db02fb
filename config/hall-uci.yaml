# The demo: 12 anchors in a 30 x 20 m hall, and 4 robots that need 15 cm. The radios are DWM3001CDK
# boards on their UCI firmware, which need no licence. A real site adds each radio's serial `port`,
# and runs `locpower probe --install-levels` once for the option `levels`.
frame: map
defaults:
  anchor: {radio: uci, options: {levels: true}}
  agent: {accuracy: 0.15, tag: {radio: uci}}
anchors:
  - {id: a0, position: [0, 0, 2.5], address: 1}
  - {id: a1, position: [10, 0, 2.5], address: 2}
  - {id: a2, position: [20, 0, 2.5], address: 3}
  - {id: a3, position: [30, 0, 2.5], address: 4}
  - {id: a4, position: [0, 10, 2.5], address: 5}
  - {id: a5, position: [10, 10, 2.5], address: 6}
  - {id: a6, position: [20, 10, 2.5], address: 7}
  - {id: a7, position: [30, 10, 2.5], address: 8}
  - {id: a8, position: [0, 20, 2.5], address: 9}
  - {id: a9, position: [10, 20, 2.5], address: 10}
  - {id: a10, position: [20, 20, 2.5], address: 11}
  - {id: a11, position: [30, 20, 2.5], address: 12}
agents:
  - {id: r0, topic: /r0/pose}
  - {id: r1, topic: /r1/pose}
  - {id: r2, topic: /r2/pose}
  - {id: r3, topic: /r3/pose}
