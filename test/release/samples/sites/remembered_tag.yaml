# The site whose tag node and controller left ../tag_state and ../controller_state.json.
anchors:
  - {id: p0, position: [0, 0, 2.5], radio: pozyx, address: 0x6e2a}
  - {id: p1, position: [9, 0, 2.5], radio: pozyx, address: 0x6e2b}
agents:
  - {id: r0, topic: /r0/pose, accuracy: 0.2, tag: {radio: pozyx, port: tag.tty}}
  - {id: 甲, topic: /first/pose, accuracy: 0.2, tag: {radio: pozyx}}
  - {id: 乙, topic: /second/pose, accuracy: 0.2, tag: {radio: pozyx}}
