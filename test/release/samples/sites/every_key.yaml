format: 1
frame: hall
rate: 4
power_budget_dbm: 10
link: {path_loss_db: 44, path_loss_exponent: 2.1, sensitivity_dbm: -95, margin_db: 5, noise: 0.04, bias: 0.08}
survey:
  file: survey.csv
  unit: mm
  radio: dwm3001cdk
  max_power_dbm: -16
  options: {baud_rate: 115200}
  driver: north
anchors:
  - {id: A7, port: absent/7}
  - id: 007
    position: [0, 0, 2.5]
    radio: dwm3001cdk
    port: absent/0
    driver: south
    options: {baud_rate: 115200, identity: e4a1, wake_time: 0.5, session: "RESPF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 1"}
    link: {path_loss_db: 46, path_loss_exponent: 2, sensitivity_dbm: -93, margin_db: 6, noise: 3e-2, bias: 0.1}
  - {id: 0x6e2a, position: [6, 0, 2.5], radio: pozyx, port: absent/1, options: {remote_id: 0x6e2a}}
  - {id: local, position: [6, 8], radio: pozyx, port: absent/1}
  - {id: loud, position: [0, 8, 2.5], radio: uwb650, max_power_dbm: 2.14}
  - {id: pans, position: [0, 4, 2.5], radio: dwm1001, options: {flash_budget: 2000, wake_time: 2}}
agents:
  - {id: r0, topic: /r0/amcl_pose, accuracy: 0.2, speed: 1.5, drift: 0.04, height: 0.4, parked_after: 30, route: [[2, 2], [9, 2], [9, 6]]}
  - {id: tug-*, topic: /*/odometry/filtered, accuracy: 0.3}
transforms:
  - {frame: odom, agent: r0, position: [2, 1], yaw: 1.5708}
  - {frame: ""}
walls:
  - {from: [5, 2], to: [5, 6], loss_db: 6, bias: 0.2}
