# The units hear their stations but cannot reach them.
# With docker-compose.carousel.yml reads go on; without it, misses time out.
# Units that the carousel serves in full may send nothing, and then it does not bite.
faults:
  - kind: disconnection
    for: 8s
    direction: up
