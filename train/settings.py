"""Everything that decides a training run's result, and where it is logged."""

from dataclasses import dataclass

import torch

from ..common import checks


def _one_of(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


@dataclass(frozen=True)
class OptimizerSettings:
    """The optimizer. Its `name` is "soap" or "adam".

    SOAP (Vyas et al., 2024) runs Adam in the eigenbasis of a preconditioner, which it updates every
    `precondition_every` steps.
    """

    name: str = "soap"
    learning_rate: float = 3e-3
    beta1: float = 0.9
    beta2: float = 0.97
    weight_decay: float = 0.0
    precondition_every: int = 10

    def __post_init__(self) -> None:
        _one_of("name", self.name, "soap", "adam")
        checks.positive("learning_rate", self.learning_rate)
        checks.non_negative("weight_decay", self.weight_decay)
        checks.count("precondition_every", self.precondition_every)
        if not (0 <= self.beta1 < 1 and 0 <= self.beta2 < 1):
            raise ValueError(f"beta1 and beta2 must be in [0, 1), got {self.beta1} and {self.beta2}.")


@dataclass(frozen=True)
class TrainSettings:
    """The settings of a training run.

    Args:
        batch_size: the number of examples in a step. Under torchrun it is split among the processes.
        schedule: how the learning rate falls: "linear", "cosine" or "constant".
        warmup: the share of the steps in which the learning rate rises.
        validations: how many times the validation plants are scored.
        memory_mb: about how many megabytes of examples are held at a time. A larger dataset is read in parts.
        threads: the number of torch's threads. It changes the rounding, so the default is what a resumed run began
            with, or else 1.
        target: what the model learns: the exact MHE's "estimate", or the true "state".
    """

    steps: int = 1000
    batch_size: int = 256
    schedule: str = "linear"
    warmup: float = 0.03
    validations: int = 10
    memory_mb: float = 1200.0
    seed: int = 0
    device: str = "cpu"
    checkpoint_seconds: float = 30.0
    threads: int | None = None
    target: str = "estimate"

    def __post_init__(self) -> None:
        for name in ("steps", "batch_size", "validations"):
            checks.count(name, getattr(self, name))
        checks.count("seed", self.seed, 0)
        checks.positive("memory_mb", self.memory_mb)
        checks.non_negative("checkpoint_seconds", self.checkpoint_seconds)
        _one_of("schedule", self.schedule, "linear", "cosine", "constant")
        _one_of("target", self.target, "estimate", "state")
        if self.threads is not None:
            checks.count("threads", self.threads, most=1024)
        _one_of("device", self.device, "cpu", "cuda", "mps")
        if not 0 <= self.warmup < 1:
            raise ValueError(f"warmup is a share of the steps, in [0, 1); got {self.warmup}.")
        if self.device != "cpu" and not getattr(torch, self.device).is_available():
            raise ValueError(f"device {self.device} is not available to this torch build or machine; use cpu.")


@dataclass(frozen=True)
class LoggerSettings:
    """`wandb` is "disabled", "offline" or "online". Metrics go to a local file whatever it is."""

    wandb: str = "disabled"
    project: str = "neural-mhe"
    entity: str | None = None

    def __post_init__(self) -> None:
        _one_of("wandb", self.wandb, "disabled", "offline", "online")
