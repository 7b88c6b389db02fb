# A 60 x 36 m warehouse with 16 racks. Its 30 robots need 15 cm at the two docks, and else 50 cm.
frame: map
map: maps/warehouse.yaml
defaults:
  anchor: {radio: uci, battery: {capacity_mah: 19000, board_ma: 2}}
  agent: {accuracy: 0.5, tag: {radio: uci}}
areas:
  - {id: west dock, polygon: [[8, 0], [16, 0], [16, 5], [8, 5]], accuracy: 0.15}
  - {id: east dock, polygon: [[44, 0], [52, 0], [52, 5], [44, 5]], accuracy: 0.15}
anchors:
  - {id: a0, position: [0, 0, 2.5], address: 1}
  - {id: a1, position: [12, 0, 2.5], address: 2}
  - {id: a2, position: [24, 0, 2.5], address: 3}
  - {id: a3, position: [36, 0, 2.5], address: 4}
  - {id: a4, position: [48, 0, 2.5], address: 5}
  - {id: a5, position: [60, 0, 2.5], address: 6}
  - {id: a6, position: [0, 12, 2.5], address: 7}
  - {id: a7, position: [12, 12, 2.5], address: 8}
  - {id: a8, position: [24, 12, 2.5], address: 9}
  - {id: a9, position: [36, 12, 2.5], address: 10}
  - {id: a10, position: [48, 12, 2.5], address: 11}
  - {id: a11, position: [60, 12, 2.5], address: 12}
  - {id: a12, position: [0, 24, 2.5], address: 13}
  - {id: a13, position: [12, 24, 2.5], address: 14}
  - {id: a14, position: [24, 24, 2.5], address: 15}
  - {id: a15, position: [36, 24, 2.5], address: 16}
  - {id: a16, position: [48, 24, 2.5], address: 17}
  - {id: a17, position: [60, 24, 2.5], address: 18}
  - {id: a18, position: [0, 36, 2.5], address: 19}
  - {id: a19, position: [12, 36, 2.5], address: 20}
  - {id: a20, position: [24, 36, 2.5], address: 21}
  - {id: a21, position: [36, 36, 2.5], address: 22}
  - {id: a22, position: [48, 36, 2.5], address: 23}
  - {id: a23, position: [60, 36, 2.5], address: 24}
  # A licence-free signal does not get through a rack, so these hang on the racks.
  - {id: a24, position: [18, 26.5, 2.5], address: 25}
  - {id: a25, position: [30, 26.5, 2.5], address: 26}
  - {id: a26, position: [42, 26.5, 2.5], address: 27}
  - {id: a27, position: [54, 26.5, 2.5], address: 28}
  - {id: a28, position: [18, 28.5, 2.5], address: 29}
  - {id: a29, position: [30, 28.5, 2.5], address: 30}
  - {id: a30, position: [42, 28.5, 2.5], address: 31}
  - {id: a31, position: [54, 28.5, 2.5], address: 32}
  - {id: a32, position: [18, 33.5, 2.5], address: 33}
  - {id: a33, position: [30, 33.5, 2.5], address: 34}
  - {id: a34, position: [42, 33.5, 2.5], address: 35}
  - {id: a35, position: [54, 33.5, 2.5], address: 36}
agents:
  - {id: r0, topic: /r0/pose}
  - {id: r1, topic: /r1/pose}
  - {id: r2, topic: /r2/pose}
  - {id: r3, topic: /r3/pose}
  - {id: r4, topic: /r4/pose}
  - {id: r5, topic: /r5/pose}
  - {id: r6, topic: /r6/pose}
  - {id: r7, topic: /r7/pose}
  - {id: r8, topic: /r8/pose}
  - {id: r9, topic: /r9/pose}
  - {id: r10, topic: /r10/pose}
  - {id: r11, topic: /r11/pose}
  - {id: r12, topic: /r12/pose}
  - {id: r13, topic: /r13/pose}
  - {id: r14, topic: /r14/pose}
  - {id: r15, topic: /r15/pose}
  - {id: r16, topic: /r16/pose}
  - {id: r17, topic: /r17/pose}
  - {id: r18, topic: /r18/pose}
  - {id: r19, topic: /r19/pose}
  - {id: r20, topic: /r20/pose}
  - {id: r21, topic: /r21/pose}
  - {id: r22, topic: /r22/pose}
  - {id: r23, topic: /r23/pose}
  - {id: r24, topic: /r24/pose}
  - {id: r25, topic: /r25/pose}
  - {id: r26, topic: /r26/pose}
  - {id: r27, topic: /r27/pose}
  - {id: r28, topic: /r28/pose}
  - {id: r29, topic: /r29/pose}
