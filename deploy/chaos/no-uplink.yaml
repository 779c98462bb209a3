# The units hear their stations but cannot reach them.
# With docker-compose.carousel.yml reads go on; without it, misses time out.
faults:
  - kind: disconnection
    for: 8s
    direction: up
