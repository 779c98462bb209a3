# Packets arrive twice. Stations and units must refuse the copies.
faults:
  - kind: duplicate
    for: 8s
    percent: 30
