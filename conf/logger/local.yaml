wandb: disabled
project: neural-mhe
entity: null
