# One station gets SIGKILL, and later starts again from its disk. Roaming
# units leave it; the others in its cell wait for it.
faults:
  - kind: kill-station
    for: 6s
    station: b
