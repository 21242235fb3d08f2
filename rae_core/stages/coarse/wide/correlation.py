"""Whole images correlated at every shift by FFT, for many linear maps at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape
from rae_core.stages.coarse.constants import WIDE
from rae_core.stages.coarse.wide.orientations import Orientations, cell_map
from rae_core.util.jit import kernel

_BLOCK = 4  # cells a side that share one value of the overlap
_BATCH = 2**17  # cells in one call of the FFT: they stay in the processor's cache


@dataclass(frozen=True)
class PeriodicCanvas:
    """A periodic grid of `cell` reference pixels, on which copies of the template of `patch` cells slide.

    At index (0, 0) of a correlation surface the template's centre lies on the reference pixel `anchor`.
    """

    reference: Orientations
    template: Orientations
    cell: float
    patch: Shape
    shape: Shape
    anchor: np.ndarray

    @classmethod
    def holding(
        cls, reference: Orientations, template: Orientations, linear: np.ndarray, cell: float
    ) -> "PeriodicCanvas":
        """For the template under each of the maps `linear` (n, 2, 2)."""
        own = np.array(reference.shape) / cell
        patch = np.ceil((np.abs(linear) @ template.shape[::-1]).max(axis=0)[::-1] / cell).astype(int)
        sides = np.maximum(own, patch) + WIDE.slide * np.minimum(own, patch)
        rows, cols = (_BLOCK * fft.next_fast_len(math.ceil(side / _BLOCK), real=True) for side in sides)
        return cls(reference, template, cell, (int(patch[0]), int(patch[1])), (rows, cols), reference.centre)

    def through(self, point: np.ndarray) -> "PeriodicCanvas":
        """Moved by under a cell, so that one shift puts the template's centre exactly on a point."""
        return replace(self, anchor=point - np.rint((point - self.anchor) / self.cell) * self.cell)

    def position(self, index: np.ndarray) -> np.ndarray:
        """Where the template's centre lies, in reference pixels, at (col, row) indices (..., 2) of a surface."""
        period = np.array(self.shape[::-1])
        return self.anchor + ((index + period / 2) % period - period / 2) * self.cell

    def within(self, point: np.ndarray, radius: float) -> np.ndarray:
        """(rows, cols): the shifts that put the template's centre within `radius` of a point."""
        across, down = ((self.position(np.arange(max(self.shape))[:, None]) - point) ** 2).T
        return down[: self.shape[0], None] + across[: self.shape[1]] <= radius**2

    def surfaces(self, linear: np.ndarray) -> Iterator[np.ndarray]:
        """Batches (n, rows, cols) of z-scores: the correlation at each shift over what chance gives there.

        The cross spectrum P is half whitened, to P / √|P|, so that neither a street grid nor one long
        road carries the sum. Chance grows with the root of the energy that overlaps.
        """
        own, own_energy = self._reference_spectra()
        inverse = np.linalg.inv(linear)
        origins = self.template.centre - inverse @ (np.array(self.patch[::-1]) // 2) * self.cell
        maps = np.concatenate([inverse * self.cell, origins[..., None]], axis=-1)
        cell = self.cell / affine.pixel_size(linear[0])
        count = max(_BATCH // math.prod(self.shape), 1)
        for first in range(0, len(maps), count):
            copies = self.template.draw(maps[first : first + count], cell, self.patch)
            spectra = fft.fft(fft.fft(copies, self.shape[1]), self.shape[0], axis=1, overwrite_x=True)
            surfaces = fft.irfft2(whitened_product(own, spectra), self.shape, overwrite_x=True)
            energies = block_energies(copies, self.shape)
            standardise(surfaces, fft.irfft2(own_energy * fft.rfft2(energies).conj(), energies.shape[1:]))
            yield surfaces

    def _reference_spectra(self) -> tuple[np.ndarray, np.ndarray]:
        middle = np.array(self.shape) // 2
        grid = cell_map(affine.IDENTITY, self.anchor - middle[::-1] * self.cell, self.cell)
        drawn = self.reference.draw(grid[None], self.cell, self.shape)
        drawn = np.roll(drawn, np.array(self.patch) // 2 - middle, (1, 2))
        return fft.fft2(drawn[0]), fft.rfft2(block_energies(drawn, self.shape)[0])


@kernel
def whitened_product(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The half spectra (n, rows, cols / 2 + 1) of the real part of each correlation, from P / √|P|."""
    rows, cols = own.shape
    out = np.empty((len(others), rows, cols // 2 + 1), np.complex64)
    real, imaginary = np.empty((rows, cols), np.float32), np.empty((rows, cols), np.float32)
    for n in range(len(others)):
        for row in range(rows):
            for col in range(cols):
                p, q = own[row, col], others[n, row, col]
                x, y = p.real * q.real + p.imag * q.imag, p.imag * q.real - p.real * q.imag
                scale = np.float32(1) / np.sqrt(np.sqrt(x * x + y * y + np.float32(1e-20)))
                real[row, col], imaginary[row, col] = x * scale, y * scale
        for row in range(rows):
            for col in range(cols // 2 + 1):
                out[n, row, col] = complex(
                    real[row, col] + real[-row, -col], imaginary[row, col] - imaginary[-row, -col]
                )
    return out


@kernel
def block_energies(copies: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Σ|value|² in each block of a canvas of `shape`, at whose corner the copies (n, rows, cols) lie."""
    out = np.zeros((len(copies), shape[0] // _BLOCK, shape[1] // _BLOCK), np.float32)
    for n in range(len(copies)):
        for row in range(copies.shape[1]):
            for col in range(copies.shape[2]):
                value = copies[n, row, col]
                out[n, row // _BLOCK, col // _BLOCK] += value.real * value.real + value.imag * value.imag
    return out


def standardise(surfaces: np.ndarray, energies: np.ndarray) -> None:
    """Divide in place by the root of the overlapping energy, and then by the spread that remains."""
    floors = 0.05 * energies.max(axis=(1, 2)).astype(float) + 1e-20  # they keep slivers of overlap quiet
    _standardise(surfaces, energies, floors)


@kernel
def _standardise(surfaces: np.ndarray, energies: np.ndarray, floors: np.ndarray) -> None:
    rows, cols = surfaces.shape[1:]
    scales, squares = np.empty((rows // _BLOCK, cols), np.float32), np.empty(cols, np.float32)
    for n in range(len(surfaces)):
        floor, variance = floors[n], 0.0
        for block in range(len(scales)):
            for across in range(cols // _BLOCK):
                energy = max(energies[n, block, across], 0.0)
                variance += _BLOCK**2 * energy / (energy + floor)
                for col in range(across * _BLOCK - _BLOCK // 2, across * _BLOCK + _BLOCK // 2):
                    scales[block, col] = 1 / math.sqrt(energy + floor)
        squares[:] = 0
        for row in range(rows):
            line, scale = surfaces[n, row], scales[(row + _BLOCK // 2) % rows // _BLOCK]
            for col in range(cols):
                line[col] *= scale[col]
                squares[col] += line[col] * line[col]
        total = np.float32(0)
        for col in range(cols):
            total += squares[col]
        factor = np.float32(math.sqrt(variance / (total + 1e-30)))
        for row in range(rows):
            for col in range(cols):
                surfaces[n, row, col] *= factor
