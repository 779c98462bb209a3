# Every unit is out of range for longer than a report reaches back, and so
# must drop its whole cache when it returns.
faults:
  - kind: disconnection
    for: window + 3s
