wandb: online
project: neural-mhe
entity: null
