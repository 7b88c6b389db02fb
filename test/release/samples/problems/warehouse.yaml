# The least power that gives three robots their accuracy wherever they may be.
link: {zeta: 20000, beta: 1}
anchors:
  - {id: a0, position: [0, 0, 2.5], max_power: 1.0}
  - {id: a1, position: [10, 0, 2.5], max_power: 1.0}
  - {id: a2, position: [20, 0, 2.5], max_power: 1.0}
  - {id: a3, position: [0, 12, 2.5], max_power: 1.0}
  - {id: a4, position: [10, 12, 2.5], max_power: 1.0}
  - {id: a5, position: [20, 12, 2.5], max_power: 1.0}
agents:
  - {id: forklift, position: [3, 4, 0.3], accuracy: 0.15, radius: 1.0}
  - id: cart
    position: [12, 7, 0.3]
    accuracy: 0.15
    covariance: [[0.16, 0.06], [0.06, 0.05]]  # the prior; its 99% ellipse is the region
    zeta: {a4: [8000, 15000]}                 # a shelf is in the way, by an uncertain amount
  - {id: docked, position: [18, 3, 0.3], accuracy: 0.15, covariance: [[0.002, 0], [0, 0.002]]}
