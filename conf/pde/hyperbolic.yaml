kind: hyperbolic
horizon: 1.0
decay: 0.0
bound: 5.0  # on |g| and |f| in the family
outside_bound: 7.0
