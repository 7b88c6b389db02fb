# A 60 x 4 m corridor with anchors facing each other every 10 m.
frame: map
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: dwm3001cdk}
  - {id: a1, position: [0, 4, 2.5], radio: dwm3001cdk}
  - {id: a2, position: [10, 0, 2.5], radio: dwm3001cdk}
  - {id: a3, position: [10, 4, 2.5], radio: dwm3001cdk}
  - {id: a4, position: [20, 0, 2.5], radio: dwm3001cdk}
  - {id: a5, position: [20, 4, 2.5], radio: dwm3001cdk}
  - {id: a6, position: [30, 0, 2.5], radio: dwm3001cdk}
  - {id: a7, position: [30, 4, 2.5], radio: dwm3001cdk}
  - {id: a8, position: [40, 0, 2.5], radio: dwm3001cdk}
  - {id: a9, position: [40, 4, 2.5], radio: dwm3001cdk}
  - {id: a10, position: [50, 0, 2.5], radio: dwm3001cdk}
  - {id: a11, position: [50, 4, 2.5], radio: dwm3001cdk}
  - {id: a12, position: [60, 0, 2.5], radio: dwm3001cdk}
  - {id: a13, position: [60, 4, 2.5], radio: dwm3001cdk}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.15}
  - {id: r1, topic: /r1/pose, accuracy: 0.15}
  - {id: r2, topic: /r2/pose, accuracy: 0.15}
  - {id: r3, topic: /r3/pose, accuracy: 0.15}
