map: {file: floor.yaml, loss_db: 5, bias: 0.1}
channel_share: {part: 2, of: 2, window: 0.8}
link: {offset: 0.1}
survey: {file: headless.csv, unit: cm, columns: [id, y, x, z], radio: pozyx}
anchors:
  - {id: s0, address: 0x6e2a, link: {offset: -0.05}}
  - {id: d0, position: {x: 0, y: 0, z: 2.5}, radio: dwm3001cdk, address: 1}
  - {id: u0, position: [10, 0, 2.5], radio: uwb650, max_power_dbm: 2.14, address: 0x001A}
  - {id: n0, position: [0, 8, 2.5], radio: dwm1001, address: 0x1234}
agents:
  - id: r0
    topic: /r0/pose
    accuracy: 0.3
    odometry: /r0/odom
    antenna: [0.15, 0]
    constant_covariance: true
    tag: {radio: uwb650, port: absent/0, max_power_dbm: 2.14, options: {baud_rate: 115200}}
  - {id: r1, topic: /r1/pose, accuracy: 0.3, tag: {radio: dwm3001cdk}}
  - {id: r2, topic: /r2/pose, accuracy: 0.3, tag: {radio: dwm1001}}
  - id: other
    topic: /other/pose
    accuracy: 0.4
    ranges:
      topic: [/uwb/left, /uwb/right]
      range: nodes[].dis
      unit: mm
      anchor: nodes[].id
      base: 16
      ids: {AN0: d0}
      power: nodes[].rx_rssi
      where: {tag_id: 3}
  # These two may find robots of one name.
  - {topic: /forklift/*/pose, accuracy: 0.5, odometry: /forklift/*/odom, tag: {radio: pozyx}}
  - {topic: /carrier/*/pose, accuracy: 0.5, tag: {radio: pozyx}}
