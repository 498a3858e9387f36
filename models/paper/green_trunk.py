"""A proper orthogonal decomposition (POD) of estimator matrices, small enough to ship."""

import numpy as np
import torch
from torch import Tensor, nn

from ...common import checks
from ..encoder import principal_axes
from ..layers import array

CHUNK = 256
CACHED_PLANTS = 16
# The branch's outputs are scaled by this power of each mode's spread. Validation preferred it to both 0.5 and 1.
EVENNESS = 0.35


class GreenTrunk(nn.Module):
    """matrix = mean + profiles @ (Σ c_k core_k) @ windows + Σ d_k detail_k.

    Nearly all of the variation between plants lies in a small core of smooth profiles and likely windows, where a mode
    is cheap to store. A few full-size modes carry the rest, such as the response to noise. The modes are orthonormal
    once a matrix is multiplied by `weighting`, a square root of the inputs' covariance.
    """

    mean: Tensor
    profiles: Tensor
    windows: Tensor
    core: Tensor
    detail: Tensor
    scale: Tensor
    weighting: Tensor

    def __init__(self, points: int, columns: int, modes: int, details: int, outputs: int, inputs: int) -> None:
        super().__init__()
        for name, value in {"modes": modes, "details": details, "outputs": outputs, "inputs": inputs}.items():
            checks.count(name, value, most=1024)
        shapes = {
            "mean": (points, columns),
            "profiles": (points, outputs),
            "windows": (inputs, columns),
            "core": (modes, outputs * inputs),
            "detail": (details, points * columns),
            "scale": (modes + details,),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape))
        # Only training needs it, so model files leave it out; checkpoints keep every buffer.
        self.register_buffer("weighting", torch.eye(columns), persistent=False)

    def forward(self, coefficients: Tensor) -> Tensor:
        modes = len(self.core)
        mean = self.mean
        cores = (coefficients[:, :modes] @ self.core).unflatten(1, (self.profiles.shape[1], -1))
        details = coefficients[:, modes:]
        plain = not (torch.compiler.is_compiling() or coefficients.requires_grad) and coefficients.is_cpu
        if not (plain and len(coefficients) > CACHED_PLANTS):
            return self._assemble(cores, details, None)
        # Writing a large batch costs as much as computing it. NumPy asks for huge pages, and pieces stay in cache.
        matrices = torch.from_numpy(np.empty((len(coefficients), *mean.shape), mean.numpy().dtype))
        for core, detail, out in zip(*(t.split(CACHED_PLANTS) for t in (cores, details, matrices)), strict=True):
            self._assemble(core, detail, out.flatten(1))
        return matrices

    def one_matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """`forward` for one plant, in NumPy."""
        mean, profiles, windows, core, detail = map(
            array, (self.mean, self.profiles, self.windows, self.core, self.detail)
        )
        matrix = profiles.dot(coefficients[: len(core)].dot(core).reshape(-1, len(windows))).dot(windows)
        matrix += coefficients[len(core) :].dot(detail).reshape(mean.shape)
        matrix += mean
        return matrix

    def _assemble(self, cores: Tensor, details: Tensor, out: Tensor | None) -> Tensor:
        mean = self.mean
        rows = torch.addmm(mean.view(-1), details, self.detail, out=out).view(-1, mean.shape[1])
        return rows.addmm_((self.profiles @ cores).flatten(end_dim=1), self.windows).view(-1, *mean.shape)

    def fit(self, matrices: Tensor, weighting: Tensor) -> None:
        self.weighting.copy_(weighting)
        self.mean.copy_(sum(chunk.double().sum(0) for chunk in matrices.split(CHUNK)) / len(matrices))  # pyright: ignore
        weighting = self.weighting.double()
        unweighting = torch.linalg.inv(self.weighting.double())
        weighted = torch.empty(matrices.shape, dtype=torch.float64)
        for source, target in zip(matrices.split(CHUNK), weighted.split(CHUNK), strict=True):
            torch.matmul(source.double() - self.mean, weighting, out=target)

        rows = weighted.flatten(end_dim=1)
        windows = principal_axes(rows.T @ rows, len(self.windows)).T
        thin = weighted @ windows.T
        profiles = principal_axes(torch.einsum("pia,pja->ij", thin, thin), self.profiles.shape[1])
        cores = profiles.T @ thin
        rows.addmm_((profiles @ cores).flatten(end_dim=1), windows, alpha=-1)
        core, core_spread = pod(cores.flatten(1), len(self.core))
        detail, detail_spread = pod(weighted.flatten(1), len(self.detail))

        self.profiles.copy_(profiles)
        self.windows.copy_(windows @ unweighting)
        self.core.copy_(core)
        self.detail.copy_((detail.unflatten(1, self.mean.shape) @ unweighting).flatten(1))
        spread = torch.cat([core_spread, detail_spread])
        self.scale.copy_(spread**EVENNESS * spread.max() ** (1 - EVENNESS))

    def project(self, matrices: Tensor) -> tuple[Tensor, Tensor]:
        """Each matrix's coefficients, and the weighted norm of what they miss. On the CPU, since it needs float64."""
        mean, profiles, windows, core, detail, weighting = (
            tensor.cpu().double()
            for tensor in (self.mean, self.profiles, self.windows, self.core, self.detail, self.weighting)
        )
        windows = windows @ weighting
        detail = (detail.unflatten(1, mean.shape) @ weighting).flatten(1)
        weighted = (matrices.double() - mean) @ weighting
        on_core = (profiles.T @ (weighted @ windows.T)).flatten(1) @ core.T
        rest = (weighted - profiles @ (on_core @ core).unflatten(1, (profiles.shape[1], -1)) @ windows).flatten(1)
        on_detail = rest @ detail.T
        return torch.cat([on_core, on_detail], dim=1).float(), (rest - on_detail @ detail).norm(dim=1).float()


def pod(snapshots: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The leading modes as rows, and the RMS of their coefficients. Modes that the snapshots lack are zero."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        _, values, modes = torch.svd_lowrank(snapshots, q=min(count + 24, *snapshots.shape), niter=2)
    spread = values[:count] / len(snapshots) ** 0.5
    present = spread > 1e-9
    padding = count - len(spread)
    return nn.functional.pad((modes[:, :count] * present).T, (0, 0, 0, padding)), nn.functional.pad(
        spread, (0, padding)
    )
