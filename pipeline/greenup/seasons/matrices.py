"""Small symmetric systems, solved in every lane at once. Matrices are flat, with rows of `SIZE`."""

from greenup.jit import helper
from greenup.lanes import Rows, maximum, scratch, splat, sqrt

SIZE = 12
CELLS = SIZE * SIZE


@helper
def factorise(matrix: Rows, size: int) -> None:
    """Replace the lower triangle by its Cholesky factor, with reciprocals on the diagonal."""
    for j in range(size):
        pivot = matrix[j * SIZE + j]
        least = 1e-6 * pivot  # below this, float32 has only rounding error left
        for k in range(j):
            pivot -= matrix[j * SIZE + k] * matrix[j * SIZE + k]
        inverse = 1 / sqrt(maximum(pivot, least))
        matrix[j * SIZE + j] = inverse
        for i in range(j + 1, size):
            value = matrix[i * SIZE + j]
            for k in range(j):
                value -= matrix[i * SIZE + k] * matrix[j * SIZE + k]
            matrix[i * SIZE + j] = value * inverse


@helper
def substitute(factor: Rows, vector: Rows, size: int) -> None:
    """Replace `vector` by the solution of the factorised system."""
    for i in range(size):
        value = vector[i]
        for k in range(i):
            value -= factor[i * SIZE + k] * vector[k]
        vector[i] = value * factor[i * SIZE + i]
    for i in range(size - 1, -1, -1):
        value = vector[i]
        for k in range(i + 1, size):
            value -= factor[k * SIZE + i] * vector[k]
        vector[i] = value * factor[i * SIZE + i]


@helper
def invert_factor(factor: Rows, root: Rows) -> None:
    """Fill the lower triangle of `root` with the factor's inverse R; the matrix's is then R'R."""
    for i in range(SIZE):
        for j in range(i):
            value = splat(0)
            for k in range(j, i):
                value -= factor[i * SIZE + k] * root[k * SIZE + j]
            root[i * SIZE + j] = value * factor[i * SIZE + i]
        root[i * SIZE + i] = factor[i * SIZE + i]


@helper
def variance_along(root: Rows, gradient: Rows) -> Rows:
    """The variance of a linear combination of parameters whose covariance is R'R."""
    total = splat(0)
    for i in range(SIZE):
        value = splat(0)
        for k in range(SIZE):  # a constant count lets LLVM unroll it
            if k <= i:
                value += root[i * SIZE + k] * gradient[k]
        total += value * value
    return total


@helper
def sum_outer_products(vectors: Rows, count: int, matrix: Rows) -> None:
    """Add the outer products of the first `count` vectors to the lower triangle."""
    tile = scratch(16)  # few enough sums to stay in registers
    for top in range(0, SIZE, 4):
        for left in range(0, top + 4, 4):
            for cell in range(16):
                tile[cell] = matrix[(top + cell // 4) * SIZE + left + cell % 4]
            for i in range(count):
                down, across = vectors[i, top:], vectors[i, left:]
                for cell in range(16):
                    tile[cell] += down[cell // 4] * across[cell % 4]
            for cell in range(16):
                matrix[(top + cell // 4) * SIZE + left + cell % 4] = tile[cell]
