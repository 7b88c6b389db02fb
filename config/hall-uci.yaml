# The demo: 12 anchors in a 30 x 20 m hall, and 4 robots that need 15 cm. The radios are DWM3001CDK
# boards on their UCI firmware, which need no licence. A real site adds each radio's serial `port`,
# and runs `locpower probe --install-levels` once for the option `levels`.
frame: map
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: uci, options: {levels: true}, address: 1}
  - {id: a1, position: [10, 0, 2.5], radio: uci, options: {levels: true}, address: 2}
  - {id: a2, position: [20, 0, 2.5], radio: uci, options: {levels: true}, address: 3}
  - {id: a3, position: [30, 0, 2.5], radio: uci, options: {levels: true}, address: 4}
  - {id: a4, position: [0, 10, 2.5], radio: uci, options: {levels: true}, address: 5}
  - {id: a5, position: [10, 10, 2.5], radio: uci, options: {levels: true}, address: 6}
  - {id: a6, position: [20, 10, 2.5], radio: uci, options: {levels: true}, address: 7}
  - {id: a7, position: [30, 10, 2.5], radio: uci, options: {levels: true}, address: 8}
  - {id: a8, position: [0, 20, 2.5], radio: uci, options: {levels: true}, address: 9}
  - {id: a9, position: [10, 20, 2.5], radio: uci, options: {levels: true}, address: 10}
  - {id: a10, position: [20, 20, 2.5], radio: uci, options: {levels: true}, address: 11}
  - {id: a11, position: [30, 20, 2.5], radio: uci, options: {levels: true}, address: 12}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.15, tag: {radio: uci}}
  - {id: r1, topic: /r1/pose, accuracy: 0.15, tag: {radio: uci}}
  - {id: r2, topic: /r2/pose, accuracy: 0.15, tag: {radio: uci}}
  - {id: r3, topic: /r3/pose, accuracy: 0.15, tag: {radio: uci}}
