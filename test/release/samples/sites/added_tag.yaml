anchors:
  - {id: a0, position: [0, 0, 2.5], radio: acme_tag, address: 1}
  - {id: a1, position: [10, 0, 2.5], radio: acme_tag, address: 2}
  - {id: a2, position: [10, 8, 2.5], radio: acme_tag, address: 3}
  - {id: a3, position: [0, 8, 2.5], radio: acme_tag, address: 4}
agents:
  - {id: tug-1, topic: /tug/pose, accuracy: 0.3, odometry: /tug/odom, height: 0.5, tag: {radio: acme_tag, port: tag.tty}}
