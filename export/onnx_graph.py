"""A green model or a linear FNO as an ONNX graph."""

import importlib.util
import json
import logging
import warnings

import torch
from torch import Tensor, nn

from ..common import as_found, quiet_logger
from ..models.base import NeuralOperator
from ..models.paper.green import Green
from ..models.paper.linear import MatrixOperator
from ..models.paper.linear_fno import LinearFNO
from ..models.problem import described

FORMAT = "neural-mhe onnx"
FORMAT_VERSION = 1
OPSET = 20


class _Graph(nn.Module):
    def __init__(self, model: MatrixOperator) -> None:
        super().__init__()
        self.model = model

    def forward(self, plant: Tensor, start: Tensor, Y: Tensor, U: Tensor) -> tuple[Tensor, Tensor]:
        matrix = self.model.matrices(plant)
        return (matrix @ torch.cat([start, Y, U], dim=1)[..., None])[..., 0], matrix


def to_onnx(model: NeuralOperator) -> bytes:
    """(plant, start, Y, U) → (estimate, matrix), in float32 on the unit domain, for a batch of any size."""
    if not isinstance(model, Green | LinearFNO):
        raise ValueError(f"Only a green model or a linear FNO exports to ONNX, and this is a {type(model).__name__}.")
    if importlib.util.find_spec("onnxscript") is None:
        raise ValueError("ONNX export needs more packages: install neural-mhe with its [onnx] extra.")
    problem = model.problem
    batch = torch.export.Dim("batch")
    sizes = {
        "plant": problem.plant_class.sensor_count(),
        "start": problem.points,
        "Y": problem.samples,
        "U": problem.samples,
    }
    with as_found(), quiet_logger("torch.onnx", logging.ERROR):  # it lists operators of packages that are not installed
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            _Graph(model.without_transforms() if isinstance(model, LinearFNO) else model).eval(),
            tuple(torch.zeros(2, size) for size in sizes.values()),
            input_names=list(sizes),
            output_names=["estimate", "matrix"],
            dynamic_shapes={name: {0: batch} for name in sizes},
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    if program is None:
        raise ValueError("This torch release did not return an ONNX graph; upgrade torch.")
    proto = program.model_proto
    for node in proto.graph.node:
        del node.metadata_props[:]  # stack traces, with this machine's paths
    for key, value in {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "problem": json.dumps(described(problem)),
    }.items():
        proto.metadata_props.add(key=key, value=value)
    return proto.SerializeToString()
