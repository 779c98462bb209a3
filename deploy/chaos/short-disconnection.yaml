# Every unit is out of range for less than the stations' window. The first
# report afterwards says what changed, and the rest of each cache is kept.
faults:
  - kind: disconnection
    for: 6s
