# A noisy channel: every unit loses packets at random, in both directions.
# A later report makes good a lost one, so caches stay; misses take longer.
faults:
  - kind: loss
    for: 8s
    percent: 25
