version: 3
rewards: bernoulli
means:
  ann: {north: 0.9, south: 0.9}
  bob: {north: 0.9}
  cy: {north: 0.1, south: 0.9}
arm_preferences:
  north:
  - cy
  - [ann, bob]
  south:
  - [ann, cy]
unlisted: refused
capacities: {north: 2, south: 1}
ties: keep
