"""The models of a composed config, each with its training settings."""

import re
from dataclasses import dataclass

import torch

from ..data_gen import DataSettings
from ..exact import checks
from ..models import NeuralOperator
from ..train import OptimizerSettings, TrainSettings, problem_of
from .config import Config, instantiate, require_known, typed

DEFAULT_FIT = {
    "steps": TrainSettings.steps,
    "batch_size": TrainSettings.batch_size,
    "learning_rate": OptimizerSettings.learning_rate,
}


@dataclass(frozen=True)
class ModelPlan:
    model: NeuralOperator
    trainer: TrainSettings
    optimizer: OptimizerSettings


def model_sections(config: Config) -> dict[str, Config]:
    """Each chosen model's settings, by the name that its files take."""
    chosen = config["model"]
    sections = {}
    for key, section in ({"model": chosen} if "_target_" in chosen else chosen).items():
        if not isinstance(section, dict):
            raise ValueError(f"There is no setting 'model.{key}' while every model is chosen. Add model=NAME.")
        name = str(section.get("name") or str(section.get("_target_")).rpartition(".")[2].lower())
        if not re.fullmatch(r"\w[\w.-]*", name) or name in sections:
            raise ValueError(
                f"model.name must be unique, and hold only letters, digits, '.', '_' and '-'; got {name!r}."
            )
        sections[name] = {key: value for key, value in section.items() if key != "name"}
    return sections


def plan_models(config: Config, data: DataSettings) -> dict[str, ModelPlan]:
    seed, plans = checks.count("seed", config["seed"], 0, 2**32), {}
    for name, section in model_sections(config).items():
        fit = section.pop("fit", {})
        require_known("model.fit", fit, DEFAULT_FIT)
        fit = DEFAULT_FIT | fit
        trainer, optimizer = dict(config["trainer"]), dict(config["optimizer"])
        effort = checks.positive("trainer.effort", trainer.pop("effort"))
        fit["steps"] = max(1, round(effort * checks.count("model.fit.steps", fit["steps"])))
        for group, key in ((trainer, "steps"), (trainer, "batch_size"), (optimizer, "learning_rate")):
            group[key] = fit[key] if group.get(key) is None else group[key]
        torch.manual_seed(seed)  # for each model, so that its weights do not depend on which others are trained
        plans[name] = ModelPlan(
            instantiate(NeuralOperator, "model", section, problem_of(data)),
            typed(TrainSettings, "trainer", {"seed": seed} | trainer),
            typed(OptimizerSettings, "optimizer", optimizer),
        )
    return plans
