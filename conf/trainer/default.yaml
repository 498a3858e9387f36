effort: 1.0  # multiplies each model's fit.steps
steps: null  # if set, the steps of every model, whatever the effort
batch_size: null  # each model's fit.batch_size
schedule: linear  # or cosine, constant
warmup: 0.03
validations: 10
memory_mb: 1200.0
device: cpu  # or cuda, mps
checkpoint_seconds: 30.0
threads: null  # of torch: 1, or what a resumed run began with
target: estimate  # the exact MHE's; or state, the truth
