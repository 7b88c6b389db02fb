# A starting point for a real site. docs/site-file.md describes every key.
# A DWM3001CDK's `session` must match your tags, and ends in an address of its own.
frame: map
anchors:
  - id: a0
    position: [0, 0, 2.5]
    radio: dwm3001cdk
    port: /dev/serial/by-id/CHANGE-ME-0
    options: {session: "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 1"}
  - id: a1
    position: [12, 0, 2.5]
    radio: dwm3001cdk
    port: /dev/serial/by-id/CHANGE-ME-1
    options: {session: "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 2"}
  - id: a2
    position: [12, 9, 2.5]
    radio: dwm3001cdk
    port: /dev/serial/by-id/CHANGE-ME-2
    options: {session: "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 3"}
  - id: a3
    position: [0, 9, 2.5]
    radio: dwm3001cdk
    port: /dev/serial/by-id/CHANGE-ME-3
    options: {session: "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 4"}
agents:
  - {id: r0, topic: /r0/amcl_pose, accuracy: 0.2, speed: 1.0}
