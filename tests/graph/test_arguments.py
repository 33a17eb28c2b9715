"""The core packs plain arguments itself. It must accept, refuse and mean just what the way through NumPy does."""

from collections import OrderedDict
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from references import relative_error, seeds

import sparseeclqr as se

FAULTS = [np.nan, np.inf, -np.inf, -1.0, 0.0]
ODD = [None, "1", [], [[]], [[1, 2], [3]], [1, [2]], 1j, 10**400, True, Fraction(1, 2), np.ones((1, 2, 2)), np.ones(0)]


def in_some_form(rng, array):
    if rng.random() < 0.06:
        array.flat[rng.integers(array.size)] = rng.choice(FAULTS)
    if rng.random() < 0.03:
        return ODD[rng.integers(len(ODD))]
    whole = np.nan_to_num(3 * array, posinf=1, neginf=1).astype(int)
    forms = [
        array,
        array.tolist(),
        array[()],
        array.astype(np.float32),
        array.astype(">f8"),
        array.T.copy().T,
        np.flip(np.flip(array).copy()),
        np.stack([array, array], axis=-1)[..., 0],
        whole,
        whole.tolist(),
        whole.astype(np.int8),
        np.ma.masked_greater(array, 2.5),
        scipy.sparse.csr_array(array) if array.ndim == 2 else array,
    ]
    return forms[rng.integers(len(forms))]


def random_arguments(rng, sizes):
    rows = int(rng.integers(1, 4))

    def shaped(*shapes):
        shape = np.array(shapes[rng.integers(len(shapes))], int)
        return np.array(rng.standard_normal(tuple(shape + (rng.random(len(shape)) < 0.03))))

    terms = {}
    for key in rng.choice(len(sizes), rng.integers(1, 4), replace=False).tolist():
        shapes = [(rows, sizes[key])] + [()] * 2 * (rows == sizes[key]) + [(sizes[key],)] * (rows == 1)
        terms[key] = in_some_form(rng, shaped(*shapes))
    root, low_rank = shaped((rows + 1, rows)), shaped((1, rows))
    weights = [np.array(shaped((), (rows,), (rows, 1)) ** 2), root.T @ root, np.diag(shaped((rows,)) ** 2)]
    weights += [low_rank.T @ low_rank, np.eye(rows) + 0.5 * shaped((rows, rows))[:rows, :rows]]
    weight = in_some_form(rng, weights[rng.integers(len(weights))])
    return terms, in_some_form(rng, shaped((), (rows,), (rows, 1))), weight, [None, None, "n", 3][rng.integers(4)]


def outcome(add, *arguments):
    try:
        return add(*arguments).name
    except (TypeError, ValueError) as error:
        return type(error), str(error)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_dict_means_the_same_as_any_other_mapping(seed):
    rng, accepted = np.random.default_rng(seed), 0
    for _ in range(40):
        plain, other, sizes = se.FactorGraph(), se.FactorGraph(), rng.integers(1, 4, 4).tolist()
        for _ in range(8):
            terms, rhs, weight, name = random_arguments(rng, sizes)
            method, rest = ("add_cost", (rhs, weight, name)) if rng.random() < 0.8 else ("add_constraint", (rhs, name))
            happened = outcome(getattr(plain, method), terms, *rest)
            assert happened == outcome(getattr(other, method), OrderedDict(terms), *rest)
            assert repr(plain) == repr(other)
            accepted += isinstance(happened, str)
        (A, b, weights), (A2, b2, weights2) = plain.to_sparse(), other.to_sparse()
        assert np.array_equal(weights, weights2)
        assert relative_error(A.toarray(), A2.toarray()) < 1e-11 and relative_error(b, b2) < 1e-11
    assert 80 < accepted < 280


def test_a_factor_keeps_its_own_copy_of_the_numbers():
    graph, A, b, weight = se.FactorGraph(), np.eye(2), np.array([1.0, 2]), np.array([[2.0, 1], [1, 2]])
    graph.add_cost({"p": A}, b, weight)
    A[:], b[:], weight[:] = 0, 0, 0
    result = graph.solve()
    result["p"][:] = 7
    assert result["p"] == pytest.approx([1, 2])
    assert result.covariance("p") == pytest.approx(np.linalg.inv([[2, 1], [1, 2]]))


def test_factors_without_rows_and_blocks_without_entries():
    graph = se.FactorGraph()
    nothing = graph.add_cost({"p": np.zeros((0, 2))})
    graph.add_cost({"none": np.zeros((2, 0)), "p": 1}, [1, 2])
    assert graph.solve()["none"].shape == (0,)
    graph.add_cost({"none": np.zeros((1, 0)), "q": 1}, 3)
    result = graph.solve()
    assert [*result["p"], *result["q"]] == pytest.approx([1, 2, 3]) and result.residual(nothing).shape == (0,)
    graph.add_constraint({"q": 1}, 0, name="low")
    graph.add_constraint({"q": np.zeros((0, 1))}, name="empty")
    graph.add_constraint({"q": 1}, 1, name="high")
    with pytest.raises(se.InfeasibleError) as raised:
        graph.solve()
    assert raised.value.names == ["low", "high"]


def test_a_side_may_leave_out_some_limits_of_a_new_block():
    graph = se.FactorGraph()
    graph.bound({"p": 1}, [None, 0], 1)
    graph.add_cost({"p": 1}, [-3, -3])
    assert np.allclose(graph.solve()["p"], [-3, 0])
