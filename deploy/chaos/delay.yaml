# A long, uneven path. Reports arrive late, and must not pass for fresh ones.
# Needs netem.
faults:
  - kind: delay
    for: 8s
    delay: 200ms # each way
    jitter: 80ms # more or less than that
