"""The products of the Newton step, against plain dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_dopf.solvers.native import ldl, patches, schur
from pyomo_dopf.solvers.native.cholesky import square, symmetric


@pytest.mark.parametrize("way", ["a solve a row", "a solve a colour", "compiled", "sparse"])
def test_the_schur_complement_of_many_parts(way, monkeypatch):
    if way == "compiled":
        monkeypatch.setattr(ldl, "_LEAST_COMPILED", 0)
        monkeypatch.setattr(ldl, "_MANY_COLOURS", 0)
    monkeypatch.setattr(ldl, "_COLOURS_AT_ONCE", 2)
    monkeypatch.setattr(schur, "_LEAST_FILL", 2 * (way == "sparse"))
    rng, height = np.random.default_rng(0), 3 if way == "a solve a row" else 500
    halves = [rng.normal(size=(k, k)) for k in (1, 4, 1, 3, 5)]
    order = rng.permutation(14)
    hessian = sparse.block_diag([h @ h.T for h in halves], format="csr")[order][:, order]
    rows = sparse.csr_array(hessian[[0, 5]])
    system = ldl.QuasiDefinite(1e-4 * hessian, rows, 10 ** rng.uniform(-2, 2, 14))
    border = rng.normal(size=(height, 14)) * (rng.random((height, 14)) < 0.4)
    condensed = (1e-4 * hessian + 1e3 * rows.T @ rows).toarray() + 1e-4 * np.eye(14)
    found, product = square(height), schur.Schur(system, sparse.csr_array(border))
    system.factorise(np.full(14, 1e-4), np.full(2, 1e-3))
    product.add_to(found)
    expected = border @ np.linalg.solve(condensed, border.T)
    np.testing.assert_allclose(symmetric(found), expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("kind", [sparse.csr_array, np.array])
@pytest.mark.parametrize("shapes", [[], [(3, 5)], [(200, 300)], [(30, 40), (9, 200), (2, 2)]])
def test_patches_give_the_products_of_the_whole(kind, shapes, monkeypatch):
    monkeypatch.setattr(patches, "_STRIP", 7000)
    rng = np.random.default_rng(1)
    full = [rng.normal(size=shape) * (rng.random(shape) < 0.99) for shape in [(1, 1), *shapes]]
    matrix = sparse.block_diag(full).toarray()
    slacks = rng.random((len(matrix), 400)) < 0.004
    matrix = rng.permutation(rng.permutation(np.hstack([matrix, slacks])), axis=1)
    x, y, gram = rng.random(matrix.shape[1]), rng.random(len(matrix)), square(len(matrix))
    patched = patches.Patched(kind(matrix))
    patched.add_gram(gram, x)
    np.testing.assert_allclose(symmetric(gram), matrix * x @ matrix.T, atol=1e-11)
    np.testing.assert_allclose(patched.times(x), matrix @ x, atol=1e-11)
    np.testing.assert_allclose(patched.weighted(y), y @ matrix, atol=1e-11)
