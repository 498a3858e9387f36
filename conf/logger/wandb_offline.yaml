wandb: offline
project: neural-mhe
entity: null
