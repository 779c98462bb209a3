# One station loses the backbone, while its cell still hears it. With peers,
# snapshots stop everywhere: reads must age or wait, and never claim freshness.
faults:
  - kind: partition
    for: 8s
    station: b
