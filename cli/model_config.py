"""The models of a composed config, each with its training settings."""

import re
from dataclasses import dataclass
from pathlib import Path

import torch

from ..common import checks
from ..data_gen import DataSettings
from ..data_gen.settings import RecordingSettings, Settings
from ..evaluate import EvaluationSettings
from ..models import NeuralOperator
from ..models.base import Operator
from ..models.records.plant_operator import PlantOperator
from ..train import LoggerSettings, OptimizerSettings, TrainSettings, problem_of
from ..train.run_files import RunFiles, describe_run
from .config import Config, instantiate, require_known, typed

DEFAULT_FIT = {
    "steps": TrainSettings.steps,
    "batch_size": TrainSettings.batch_size,
    "learning_rate": OptimizerSettings.learning_rate,
    "passes": None,
}
FEWEST_STEPS = 0.15  # the share of `fit.steps` below which `fit.passes` does not cut them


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


def plan_training(config: Config, data: Settings) -> TrainingPlan:
    training = TrainingPlan(plan_models(config, data), typed(LoggerSettings, "logger", config["logger"]))
    # A mistake there must not wait for training to end.
    evaluation = typed(EvaluationSettings, "evaluation", config["evaluation"])
    if isinstance(data, RecordingSettings):
        evaluation.lost_sensors(data.family())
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


def _useful_steps(fit: Config, model: Operator, data: Settings) -> int:
    """On a few recordings, more passes would only learn them by heart."""
    steps = checks.count("model.fit.steps", fit["steps"])
    if fit["passes"] is None or not isinstance(data, RecordingSettings):
        return steps
    samples = checks.positive("model.fit.passes", fit["passes"]) * data.known_samples["train"]
    in_a_step = checks.count("model.fit.batch_size", fit["batch_size"]) * (model.stretch or 1)
    return round(min(max(samples / in_a_step, FEWEST_STEPS * steps), steps))


def plan_models(config: Config, data: Settings) -> dict[str, ModelPlan]:
    seed = checks.count("seed", config["seed"], 0, 2**32)
    base = NeuralOperator if isinstance(data, DataSettings) else PlantOperator
    plans = {}
    for name, section in model_sections(config).items():
        fit = section.pop("fit", {})
        require_known("model.fit", fit, DEFAULT_FIT)
        fit = DEFAULT_FIT | fit
        trainer = dict(config["trainer"])
        optimizer = dict(config["optimizer"])
        effort = checks.positive("trainer.effort", trainer.pop("effort"))
        torch.manual_seed(seed)  # for each model, so that its weights do not depend on which others are trained
        model = instantiate(base, "model", section, problem_of(data))
        fit["steps"] = max(1, round(effort * _useful_steps(fit, model, data)))
        for group, key in ((trainer, "steps"), (trainer, "batch_size"), (optimizer, "learning_rate")):
            group[key] = fit[key] if group.get(key) is None else group[key]
        plans[name] = ModelPlan(
            model,
            typed(TrainSettings, "trainer", {"seed": seed} | trainer),
            typed(OptimizerSettings, "optimizer", optimizer),
        )
    return plans
