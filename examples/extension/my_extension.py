"""A model and a plant family that live outside the package."""

import numpy as np
import torch
from torch import Tensor, nn

from neural_mhe.data_gen import Family
from neural_mhe.models import NeuralOperator, Problem
from neural_mhe.plants import ParabolicPlant


class Perceptron(NeuralOperator):
    def __init__(self, problem: Problem, width: int = 128) -> None:
        super().__init__(problem)
        inputs = self.encoder.features + problem.inputs
        self.layers = nn.Sequential(nn.Linear(inputs, width), nn.GELU(), nn.Linear(width, problem.points))

    def predict(self, features: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> Tensor:
        return self.layers(torch.cat([features, start, Y, U], dim=-1))


class Ramps(Family):
    def __init__(self, bound: float) -> None:
        self.bound = bound

    def draw(self, rng: np.random.Generator) -> ParabolicPlant:
        return ParabolicPlant(reaction=rng.uniform(-self.bound, self.bound, size=2))
