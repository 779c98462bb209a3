# Fading: packets are lost in runs, so a request and its repeats can all go.
faults:
  - kind: burst-loss
    for: 8s
    percent: 30 # of all packets, in the long run
    burst: 4 # packets in a run, on average
