# The site at which ../replay/recorded.mcap was recorded.
anchors:
  - {id: a0, position: [0, 0, 2.5], radio: dwm3001cdk}
  - {id: a1, position: [10, 0, 2.5], radio: dwm3001cdk}
  - {id: a2, position: [10, 8, 2.5], radio: dwm3001cdk}
  - {id: a3, position: [0, 8, 2.5], radio: dwm3001cdk}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.15}
