# Some packets overtake others, so a value can arrive after the report that
# made it stale. Needs netem.
faults:
  - kind: reorder
    for: 8s
    percent: 30 # go at once
    delay: 200ms # the rest wait this long
