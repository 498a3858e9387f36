# The soil of soil_guess.yaml in the paper's form, for --y, --u and --left. `neural-mhe fit` found the diffusivity.
kind: parabolic
length: 0.55
diffusivity: 5.2e-7
