# The best accuracy that half a watt can buy, when two anchors share a weak supply.
link: {zeta: 20000, beta: 1}
objective: least_worst_error
budget: 0.5
anchors:
  - {id: a0, position: [0, 0, 2.5]}
  - {id: a1, position: [10, 0, 2.5]}
  - {id: a2, position: [10, 8, 2.5]}
  - {id: a3, position: [0, 8, 2.5]}
agents:
  - {id: r0, position: [3, 2, 0.3], accuracy: 0.2, radius: 0.5}
  - {id: r1, position: [7, 4, 0.3], accuracy: 0.2, radius: 0.5}
constraints:
  - {weights: {a0: 1, a1: 1}, max: 0.2}
