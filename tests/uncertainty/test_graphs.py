"""Trees, vines, stochastic plants and matrix repair."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from plflab import (
    Comonotonic,
    Copula,
    CopulaTree,
    CorrelationWarning,
    Countermonotonic,
    DVine,
    GaussianCopula,
    PlflabError,
    StochasticPlants,
    repair_correlation,
)
from plflab.uncertainty.dependence.model import as_dependence
from plflab.uncertainty.marginals import Normal

N = 2**15
ERROR = 5 / np.sqrt(N)  # five times the largest standard error of a rank correlation
MIXED = [
    [Copula("gumbel", 0.6), Copula("clayton", -0.5), Copula("t", 0.7, df=5)],
    [Copula("frank", 0.3), Copula("gumbel", -0.4)],
    [Copula("clayton", 0.2)],
]


def test_the_tree_and_the_vine_of_the_thesis():
    """Papaefthymiou (2007), section 4.6, to every printed digit."""
    tree = CopulaTree({(1, 2): 0.7, (1, 3): 0.8, (2, 4): 0.6})
    vine = DVine([4, 2, 1, 3], [[0.6, 0.7, 0.8], [0.5, 0.9], [0.4]])
    for model, printed in ((tree, ["0.4265", "0.565", "0.346"]), (vine, ["0.7102", "0.9467", "0.7166"])):
        for (i, j), text in zip([(4, 1), (2, 3), (4, 3)], printed, strict=True):
            assert f"{model.spearman.loc[i, j]:.{len(text) - 2}f}" == text
        assert_allclose(model.ranks(N, seed=1).corr(), model.spearman, atol=ERROR)


def test_a_vine_of_mixed_families_is_pyvinecopulibs():
    def bicop(copula):
        pair = DVine([0, 1], [[copula]])._edges[0][-1]
        name, theta = {"t": "student"}.get(copula.family, copula.family), pair.family.theta
        parameters = np.array([theta, 5.0] if name == "student" else [theta + (name == "gumbel")])[:, None]
        return pv.Bicop(getattr(pv.BicopFamily, name), 270 * (copula.spearman < 0), parameters)

    theirs = pv.Vinecop.from_structure(
        pv.DVineStructure([1, 2, 3, 4]), pair_copulas=[[bicop(each) for each in tree] for tree in MIXED]
    )
    # Their Rosenblatt transform runs from the other end, and must still find independent uniforms.
    found = theirs.rosenblatt(np.asfortranarray(DVine([*"abcd"], MIXED).ranks(N, seed=1)))
    cells = np.histogramdd(found, bins=4, range=[(0, 1)] * 4)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@given(st.lists(st.floats(-0.95, 0.95), min_size=6, max_size=6))
def test_any_normal_vine_is_valid_and_its_last_edge_is_a_partial_correlation(r):
    rho = 2 * np.sin(np.pi / 6 * DVine([*"abcd"], [r[:3], r[3:5], r[5:]]).spearman.to_numpy())
    inverse = np.linalg.inv(rho)
    assert np.linalg.eigvalsh(rho)[0] > 0
    assert -inverse[0, 3] / np.sqrt(inverse[0, 0] * inverse[3, 3]) == pytest.approx(
        2 * np.sin(np.pi / 6 * r[5]), abs=1e-5
    )


def test_a_vine_of_one_tree_is_a_chain():
    chain = CopulaTree(
        {tuple(ends): copula for ends, copula in zip(["ab", "bc", "cd"], MIXED[0], strict=True)}
    )
    assert_allclose(chain.ranks(100, seed=1), DVine([*"abcd"], MIXED[:1]).ranks(100, seed=1))


def test_an_edge_keeps_its_direction_whichever_end_is_drawn_first():
    """Mirrored, Clayton's copula joins the first input's lows to the second's highs."""
    tree = CopulaTree(
        {("a", "b"): 0.3, ("c", "b"): Copula("clayton", -0.7), ("x", "y"): 0.5}, "diagonal-band"
    )
    u = tree.ranks(N, seed=1)
    assert ((u.c < 0.02) & (u.b > 0.98)).sum() > 5 * ((u.c > 0.98) & (u.b < 0.02)).sum()
    assert_allclose(tree.spearman.loc["b", [*"acx"]], [0.3, -0.7, 0], atol=1e-3)
    assert tree.edges.family.tolist() == ["diagonal-band", "clayton", "diagonal-band"]


@pytest.mark.parametrize("ends", [("a", "b"), ("b", "a")])
def test_a_copula_that_names_its_inputs_keeps_their_roles_on_an_edge(ends):
    copula = Copula("clayton", -0.7, inputs=["b", "a"])
    for model in (copula, CopulaTree({ends: copula}), DVine(ends, [[copula]])):
        u = model.ranks(N, seed=1)
        assert ((u.b < 0.02) & (u.a > 0.98)).sum() > 5 * ((u.b > 0.98) & (u.a < 0.02)).sum()


def test_equal_correlations_may_differ_by_rounding():
    matrix = [[1, 0.3, 0.1 + 0.2], [0.3, 1, 0.3], [0.1 + 0.2, 0.3, 1]]
    assert_allclose(Copula("gumbel", matrix).ranks(9, seed=1), Copula("gumbel", 0.3).ranks(9, 3, seed=1))


def test_fits_find_the_edges_again():
    data = DVine([*"abcd"], MIXED).ranks(3000, seed=2)
    edges, truth = DVine.fit(data, None).edges, DVine([*"abcd"], MIXED).edges
    assert_allclose(edges.spearman, truth.spearman, atol=5 / np.sqrt(3000))
    assert edges.family[:3].tolist() == ["gumbel", "clayton", "t"]
    assert edges.given.tolist() == [(), (), (), ("b",), ("c",), ("b", "c")]
    assert len(DVine.fit(data, trees=1).edges) == 3
    star = CopulaTree({("b", "a"): 0.8, ("b", "c"): -0.7, ("b", "d"): 0.6}).ranks(3000, seed=3)
    fitted = CopulaTree.fit(star[[*"acdb"]])
    assert all("b" in ends for ends in zip(fitted.edges["first"], fitted.edges.second, strict=True))
    assert_allclose(fitted.spearman.loc["b", [*"acd"]], star.corr("spearman").loc["b", [*"acd"]])


def test_bounds_move_together_or_against_each_other():
    u = Countermonotonic(["a", "b"], "c").ranks(N, [*"cdab"], seed=1)
    assert_array_equal(u.a, u.b)
    assert_allclose(u.c, 1 - u.a, atol=1e-15)
    assert abs(u.corr().a.d) < ERROR
    assert_allclose(Comonotonic().ranks(10, 3, seed=1).corr(), 1)
    signed = Comonotonic(pd.Series({"a": 0.3, "b": -2.0, "c": 0.0})).ranks(N, [*"abc"], seed=1)
    assert_allclose(signed.corr().a, [1, -1, 0], atol=ERROR)


@pytest.mark.parametrize(
    "between",
    [
        GaussianCopula(spearman=0.7),
        Copula("t", 0.7),
        Copula("gumbel", 0.7),
        DVine(["north", "south"], [[0.7]]),
    ],
    ids=repr,
)
def test_plants_take_any_dependence_between_them(between):
    plants = StochasticPlants({"north": {"wind": 1, "load": -1}, "south": ["e", "f"]}, between)
    model = as_dependence([Copula("t", -0.4, inputs=["x", "y"]), plants], "dependence")
    names = ["f", "x", "load", "alone", "wind", "y", "e"]
    found = model.ranks(N, names, seed=1).corr()
    assert_allclose(found.wind, [0.7, 0, -1, 0, 1, 0, 0.7], atol=ERROR)
    assert found.x.y == pytest.approx(-0.4, abs=ERROR)
    joint = plants._bind(names, [Normal(0, 1)] * 7)
    if not isinstance(between, Copula):
        root = joint.transform(np.eye(7))
        assert_allclose(root @ root.T, joint.score_correlation, atol=1e-12)


HIGHAM = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1.0]])


def test_repairs_of_highams_example():
    assert_allclose(repair_correlation(HIGHAM, "hypersphere")[0], [1, 0.7607, 0.1573], atol=1e-4)
    values, vectors = np.linalg.eigh(HIGHAM)
    b = vectors * np.sqrt(values.clip(0))
    b /= np.linalg.norm(b, axis=1, keepdims=True)
    assert_allclose(repair_correlation(HIGHAM, "spectral"), b @ b.T)


@given(st.sampled_from([2, 3, 8]), st.integers(0, 1000))
def test_the_hypersphere_finds_the_nearest_matrix_and_the_spectral_method_a_valid_one(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    matrix = upper + upper.T + np.eye(size)
    found = {method: repair_correlation(matrix, method) for method in ("spectral", "hypersphere", "nearest")}
    for each in found.values():
        assert np.linalg.eigvalsh(each)[0] > -1e-12
        assert_array_equal(np.diag(each), 1)
    assert_allclose(found["hypersphere"], found["nearest"], atol=1e-4)
    assert np.linalg.norm(found["hypersphere"] - matrix) <= np.linalg.norm(found["spectral"] - matrix) + 1e-9


@pytest.mark.parametrize("method", ["spectral", "hypersphere", "nearest"])
def test_a_singular_matrix_needs_no_repair(method):
    assert_array_equal(repair_correlation(np.ones((5, 5)), method), 1)


def test_a_copula_repairs_by_the_method_it_is_told():
    frame = pd.DataFrame(HIGHAM, [*"abc"], [*"abc"])
    with pytest.warns(CorrelationWarning):
        u = GaussianCopula(normal_scores=frame, repair="spectral").ranks(N, seed=1, sampler="sobol")
    assert_allclose(special.ndtri(u).corr(), repair_correlation(frame), atol=2e-3)
    assert list(repair_correlation(frame)) == [*"abc"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: CopulaTree({("a", "b"): 0.5, ("b", "c"): 0.5, ("c", "a"): 0.5}),
            "closes a cycle with c - b - a",
        ),
        (lambda: CopulaTree({("a", "b"): 0.5, ("b", "a"): 0.5}), "closes a cycle"),
        (lambda: CopulaTree({("a", "b"): Copula("t", 0.5, inputs=["a", "c"])}), "has a copula for a, c"),
        (lambda: CopulaTree({"ab": 0.5}), "no two ends"),
        (lambda: CopulaTree([("a", "b")]), "write it like"),
        (lambda: CopulaTree({("a", "b"): "high"}), r"edge \(a, b\) is 'high'"),
        (lambda: CopulaTree({("a", "b"): 0.5}).ranks(1, ["a", "c"]), "names 'b', which is no input"),
        (lambda: DVine([*"abc"], [0.5, 0.5]), "list of 2 entries"),
        (lambda: DVine([*"abc"], [[0.5, 0.5], [0.1, 0.1]]), "one shorter"),
        (lambda: DVine([*"abc"], [[1, 0.5]]), "StochasticPlants"),
        (lambda: DVine.fit(Copula("normal", 0.5).ranks(9, seed=1), trees=2), "from 1 to 1"),
        (lambda: StochasticPlants({"p": ["a"], "q": ["a"]}), "'a' is named more than once"),
        (lambda: DVine([*"abc"], [[0.5, [0.5, 0.2]]]), r"edge \(b, c\) is \[0.5, 0.2\]"),
        (lambda: DVine([*"abc"], [[0.5, 0.5], [60]]), r"edge \(a, c\) is 60"),
        (lambda: DVine({*"abc"}, [[0.5, 0.1]]), "in their order"),
        (lambda: DVine(["a"], []), "two names or more"),
        (lambda: DVine.fit(pd.DataFrame({"a": [1, 2, 3], "day": [*"xyz"]})), "values of 'day' must be real"),
        (lambda: Copula("frank", 0.5).ranks(9, -1), "inputs is -1"),
        (lambda: repair_correlation("R"), "The given correlations must be real"),
        (lambda: StochasticPlants({"p": []}), "no member"),
        (lambda: StochasticPlants({"p": {"a": "up"}}), "give 1 or -1"),
        (lambda: StochasticPlants({"p": ["a"]}, 0.7), "between is 0.7"),
        (lambda: StochasticPlants({"p": ["a"]}, Comonotonic(["a"])).ranks(1), "Between the plants"),
        (lambda: Countermonotonic("a", ["a"]), "more than once"),
        (lambda: as_dependence([Comonotonic(), Copula("t", 0.5)], "x").ranks(1), "Several dependence models"),
        (lambda: repair_correlation(HIGHAM, "hyperspere"), "did you mean 'hypersphere'"),
        (lambda: repair_correlation(0.5), "square matrix"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(PlflabError, match=message):
        make()
