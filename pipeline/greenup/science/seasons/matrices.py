"""Small symmetric systems, solved in every lane at once. Matrices are flat, with rows of `SIZE`.

The triangular routines are `unrolled`: their loops run in Python, once, and leave straight code,
free of the overhead of very short loops.
"""

from greenup.science.simd.jit import helper
from greenup.science.simd.lanes import Rows, scratch
from greenup.science.simd.unrolled import unrolled

SIZE = 12
CELLS = SIZE * SIZE


@unrolled
def factorise(matrix: Rows) -> None:
    """Replace the lower triangle by its Cholesky factor, with reciprocals on the diagonal."""
    for j in range(SIZE):
        pivot = matrix[j * SIZE + j]
        least = pivot * 1e-6  # below this, float32 has only rounding error left
        for k in range(j):
            pivot -= matrix[j * SIZE + k] * matrix[j * SIZE + k]
        matrix[j * SIZE + j] = inverse = pivot.at_least(least).inverse_root()
        for i in range(j + 1, SIZE):
            value = matrix[i * SIZE + j]
            for k in range(j):
                value -= matrix[i * SIZE + k] * matrix[j * SIZE + k]
            matrix[i * SIZE + j] = value * inverse


@unrolled
def substitute(factor: Rows, vector: Rows) -> None:
    """Replace `vector` by the solution of the factorised system."""
    x = [vector[i] for i in range(SIZE)]
    for i in range(SIZE):
        for k in range(i):
            x[i] -= factor[i * SIZE + k] * x[k]
        x[i] *= factor[i * SIZE + i]
    for i in reversed(range(SIZE)):
        for k in reversed(range(i + 1, SIZE)):
            x[i] -= factor[k * SIZE + i] * x[k]
        vector[i] = x[i] = x[i] * factor[i * SIZE + i]


@unrolled
def invert_factor(factor: Rows, root: Rows) -> None:
    """Fill the lower triangle of `root` with the factor's inverse R; the matrix's is then R'R."""
    for j in range(SIZE):
        column = {j: factor[j * SIZE + j]}
        for i in range(j + 1, SIZE):
            total = sum(factor[i * SIZE + k] * column[k] for k in range(j, i))
            column[i] = total * factor[i * SIZE + i] * -1.0
        for i, value in column.items():
            root[i * SIZE + j] = value


@unrolled
def covariance_from(root: Rows, covariance: Rows) -> None:
    """Fill the lower triangle of `covariance` with R'R."""
    for a in range(SIZE):
        column = {k: root[k * SIZE + a] for k in range(a, SIZE)}
        for b in range(a + 1):
            covariance[a * SIZE + b] = sum(column[k] * root[k * SIZE + b] for k in column)


@unrolled
def variance_along(root: Rows, gradient: Rows) -> Rows:
    """The variance of a linear combination of parameters whose covariance is R'R."""
    x = [gradient[k] for k in range(SIZE)]
    parts = (sum(root[i * SIZE + k] * x[k] for k in range(i + 1)) for i in range(SIZE))
    return sum(part * part for part in parts)


@helper
def sum_outer_products(vectors: Rows, count: int, matrix: Rows) -> None:
    """Set the lower triangle to the sum of the first `count` vectors' outer products."""
    for top in range(0, SIZE, 4):
        for left in range(0, top, 4):
            _sum_tile(vectors, count, top, left, False, matrix)
        _sum_tile(vectors, count, top, top, True, matrix)


@helper
def _sum_tile(
    vectors: Rows, count: int, top: int, left: int, lower_only: bool, matrix: Rows
) -> None:
    tile = scratch(16)  # few enough sums to stay in registers
    for cell in range(16):
        tile[cell] = 0
    for i in range(count):
        down, across = vectors[i, top:], vectors[i, left:]
        for cell in range(16):
            if cell % 4 <= cell // 4 or not lower_only:
                tile[cell] += down[cell // 4] * across[cell % 4]
    for cell in range(16):
        matrix[(top + cell // 4) * SIZE + left + cell % 4] = tile[cell]
