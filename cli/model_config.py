"""The models of a composed config, each with its training settings."""

import re
from dataclasses import dataclass
from pathlib import Path

import torch

from ..common import checks
from ..data_gen import DataSettings, RecordSettings
from ..evaluate import EvaluationSettings
from ..models import NeuralOperator, RecordOperator
from ..models.base import Operator
from ..train import LoggerSettings, OptimizerSettings, TrainSettings, problem_of
from ..train.run_files import RunFiles, describe_run
from .config import Config, instantiate, require_known, typed

DEFAULT_FIT = {
    "steps": TrainSettings.steps,
    "batch_size": TrainSettings.batch_size,
    "learning_rate": OptimizerSettings.learning_rate,
}


@dataclass(frozen=True)
class ModelPlan:
    model: Operator
    trainer: TrainSettings
    optimizer: OptimizerSettings


@dataclass(frozen=True)
class TrainingPlan:
    models: dict[str, ModelPlan]
    logger: LoggerSettings

    @property
    def device(self) -> str:
        return next(iter(self.models.values())).trainer.device


def plan_training(config: Config, data: DataSettings | RecordSettings) -> TrainingPlan:
    training = TrainingPlan(plan_models(config, data), typed(LoggerSettings, "logger", config["logger"]))
    typed(EvaluationSettings, "evaluation", config["evaluation"])  # a mistake there must not wait for training to end
    return training


def require_resumable(training: TrainingPlan, dataset: Config, out: Path) -> None:
    for name, plan in training.models.items():
        RunFiles(out, name, describe_run(plan.model, dataset, plan.trainer, plan.optimizer)).require_compatible()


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


def plan_models(config: Config, data: DataSettings | RecordSettings) -> dict[str, ModelPlan]:
    seed = checks.count("seed", config["seed"], 0, 2**32)
    plans = {}
    for name, section in model_sections(config).items():
        fit = section.pop("fit", {})
        require_known("model.fit", fit, DEFAULT_FIT)
        fit = DEFAULT_FIT | fit
        trainer = dict(config["trainer"])
        optimizer = dict(config["optimizer"])
        effort = checks.positive("trainer.effort", trainer.pop("effort"))
        fit["steps"] = max(1, round(effort * checks.count("model.fit.steps", fit["steps"])))
        for group, key in ((trainer, "steps"), (trainer, "batch_size"), (optimizer, "learning_rate")):
            group[key] = fit[key] if group.get(key) is None else group[key]
        torch.manual_seed(seed)  # for each model, so that its weights do not depend on which others are trained
        plans[name] = ModelPlan(
            instantiate(
                RecordOperator if isinstance(data, RecordSettings) else NeuralOperator,
                "model",
                section,
                problem_of(data),
            ),
            typed(TrainSettings, "trainer", {"seed": seed} | trainer),
            typed(OptimizerSettings, "optimizer", optimizer),
        )
    return plans
