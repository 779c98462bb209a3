# Every unit is out of range for longer than the window. Under auto it catches
# up when it returns; under the papers' schemes it must drop its whole cache.
faults:
  - kind: disconnection
    for: window + 3s
