# The demo: 12 anchors in a 30 x 20 m hall, and 4 robots that need 15 cm.
# A real site adds each anchor's serial `port`.
frame: map
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: dwm3001cdk}
  - {id: a1, position: [10, 0, 2.5], radio: dwm3001cdk}
  - {id: a2, position: [20, 0, 2.5], radio: dwm3001cdk}
  - {id: a3, position: [30, 0, 2.5], radio: dwm3001cdk}
  - {id: a4, position: [0, 10, 2.5], radio: dwm3001cdk}
  - {id: a5, position: [10, 10, 2.5], radio: dwm3001cdk}
  - {id: a6, position: [20, 10, 2.5], radio: dwm3001cdk}
  - {id: a7, position: [30, 10, 2.5], radio: dwm3001cdk}
  - {id: a8, position: [0, 20, 2.5], radio: dwm3001cdk}
  - {id: a9, position: [10, 20, 2.5], radio: dwm3001cdk}
  - {id: a10, position: [20, 20, 2.5], radio: dwm3001cdk}
  - {id: a11, position: [30, 20, 2.5], radio: dwm3001cdk}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.15}
  - {id: r1, topic: /r1/pose, accuracy: 0.15}
  - {id: r2, topic: /r2/pose, accuracy: 0.15}
  - {id: r3, topic: /r3/pose, accuracy: 0.15}
