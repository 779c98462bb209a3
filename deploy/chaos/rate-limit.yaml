# A narrow channel, and a narrower one back. Queues fill, then overflow.
faults:
  - kind: rate-limit
    for: 8s
    rate: 24kbit
    uplink-rate: 1kbit
