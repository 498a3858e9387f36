_target_: my_extension.Ramps
bound: 10.0
