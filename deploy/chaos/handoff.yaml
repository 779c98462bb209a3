# The roaming units go from cell to cell, and take their caches along.
# Each hears one cell at a time: all its others are blocked.
faults:
  - kind: handoff
    for: 10s
    moves: 3 # a stay must outlast the four periods for which a unit waits
