# For a network planner. Twelve links join eight sites, and each is down one hour in a thousand. How
# likely is site 0 to be cut off from site 7? For any site, write `not connected(links, up)`.
name: Two sites of a network are cut apart
model:
  links: [[0, 1], [0, 2], [0, 4], [1, 3], [1, 5], [2, 3],
          [2, 6], [3, 7], [4, 5], [4, 6], [5, 7], [6, 7]]
  up: {type: bernoulli, p: 0.999, size: 12}
estimate:
  probability: not connected(links, up, 0, 7)
stop:
  relative_error: 0.02
seed: 1
