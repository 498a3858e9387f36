# An aluminium rod that loses heat to the air along its length. Temperatures are in K above ambient; SI units.
kind: parabolic
length: 0.3
diffusivity: 8e-5
reaction: -2e-3 * (1 + 2*x)
