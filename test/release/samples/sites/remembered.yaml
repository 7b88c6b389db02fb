# The site whose driver left ../state when it was killed.
anchors:
  - {id: p0, position: [0, 0, 2.5], radio: pozyx, port: p0.tty}
  - {id: p1, position: [9, 0, 2.5], radio: pozyx, port: p1.tty}
  - {id: f0, position: [9, 9, 2.5], radio: acme_flash, port: f0.tty, options: {flash_budget: 6}}
