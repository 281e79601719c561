import re

import numba
import numpy as np

from greenup.science.seasons.matrices import (
    CELLS,
    SIZE,
    covariance_from,
    factorise,
    invert_factor,
    substitute,
)
from greenup.science.simd.lanes import WIDTH, buffer, clip, exp, gather, rows, where


@numba.njit(_nrt=False)
def _apply(source, target):
    values, results = rows(source), rows(target)
    for i in range(len(values)):
        results[0, i] = exp(values[i])
        results[1, i] = where(
            values[i] > 0, gather(values, clip(values[i], 0, len(values) - 1)), -1
        )


def test_vector_functions_match_numpy_and_are_packed():
    source, target = buffer(50), buffer(2, 50)
    source[:] = np.random.default_rng(0).uniform(-40, 40, source.shape)
    _apply(source, target)
    np.testing.assert_allclose(target[0], np.exp(source.astype(float)), rtol=1e-5)
    picked = np.take_along_axis(source, source.clip(0).astype(int), axis=0)
    np.testing.assert_array_equal(target[1], np.where(source > 0, picked, -1))
    assembly = next(iter(_apply.inspect_asm().values()))
    assert re.search(r"mulps|fmul(\.4s|\s+v\d+\.4s)", assembly)


@numba.njit(_nrt=False)
def _solve(matrix, vector, root, inverse):
    factorise(rows(matrix))
    substitute(rows(matrix), rows(vector))
    invert_factor(rows(matrix), rows(root))
    covariance_from(rows(root), rows(inverse))


def test_solves_in_lanes_match_lapack():
    random = np.random.default_rng(0)
    design, right = random.normal(size=(WIDTH, 40, SIZE)), random.normal(size=(WIDTH, SIZE))
    normal = design.mT @ design
    matrix, vector, root, inverse = buffer(CELLS), buffer(SIZE), buffer(CELLS), buffer(CELLS)
    matrix[:], vector[:] = normal.reshape(WIDTH, CELLS).T, right.T
    _solve(matrix, vector, root, inverse)
    np.testing.assert_allclose(
        vector.T, np.linalg.solve(normal, right[..., None])[..., 0], atol=1e-6
    )
    np.testing.assert_allclose(
        inverse.T.reshape(normal.shape), np.tril(np.linalg.inv(normal)), atol=1e-6
    )
