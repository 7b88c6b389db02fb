# A starting point for a real site. docs/site-file.md describes every key.
# The radios are DWM3001CDK boards on their UCI firmware: see docs/uci.md.
# Each `address` is yours to choose. A tag's `port` is on its own robot.
frame: map
defaults:
  anchor: {radio: uci}
anchors:
  - {id: a0, position: [0, 0, 2.5], address: 1, port: /dev/serial/by-id/CHANGE-ME-0}
  - {id: a1, position: [12, 0, 2.5], address: 2, port: /dev/serial/by-id/CHANGE-ME-1}
  - {id: a2, position: [12, 9, 2.5], address: 3, port: /dev/serial/by-id/CHANGE-ME-2}
  - {id: a3, position: [0, 9, 2.5], address: 4, port: /dev/serial/by-id/CHANGE-ME-3}
agents:
  - id: r0
    topic: /r0/pose
    accuracy: 0.2
    speed: 1.0
    odometry: /odom
    tag: {radio: uci, port: /dev/serial/by-id/CHANGE-ME-TAG}
