# Four transmitters and three receivers locate a passive target.
link: {zeta: 1.0e+7, beta: 1}
transmitters:
  - {id: t0, position: [0, 0], max_power: 10}
  - {id: t1, position: [100, 0], max_power: 10}
  - {id: t2, position: [100, 80], max_power: 10}
  - {id: t3, position: [0, 80], max_power: 10}
receivers:
  - {id: e0, position: [50, -10]}
  - {id: e1, position: [110, 40]}
  - {id: e2, position: [20, 90]}
targets:
  - id: drone
    position: [40, 35]
    accuracy: 0.5
    radius: 5
    zeta: {t0: {e0: [4.0e+6, 6.0e+6]}}  # this echo is weaker than the rest
