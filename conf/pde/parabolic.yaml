kind: parabolic
horizon: 0.1
decay: 0.0
bound: 25.0  # on |λ| in the family
outside_bound: 35.0
