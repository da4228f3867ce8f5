"""Every estimator answers every question, and draws every plot."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline

import nbplasso
from nbplasso import BNPLasso, compare, plots
from nbplasso.core.checks import assert_mean
from tests import fitting
from tests.fitting import ESTIMATORS, SHORT_CHAINS, numbers, quick, response_for

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:.*is unreliable")

NAMES = ["price in $_$", "_größe < 5", "c", "d", "e", "kept in", "constant"]
PLOTS = [getattr(plots, name) for name in fitting.PLOTS]
VARIANTS = {estimator.__name__: (estimator, {}) for estimator in ESTIMATORS} | {
    "gibbs": (BNPLasso, {"method": "gibbs"}),
    "variational": (BNPLasso, {"method": "variational"}),
    "Student-t": (BNPLasso, {"noise_df": 2}),
}


def frame_and_response(estimator):
    X, y = numbers(n=150, p=6)
    y += np.random.default_rng(1).normal(size=len(y))
    X = pd.DataFrame(np.c_[X, np.ones(len(X))], columns=NAMES)
    return X, response_for(estimator, y)


@pytest.fixture(scope="module", params=VARIANTS)
def fitted(request):
    estimator, settings = VARIANTS[request.param]
    X, y = frame_and_response(estimator)
    with pytest.warns(UserWarning, match="constant"):
        return quick(estimator, unpenalized=["kept in"], **settings).fit(X, y), X, y


@pytest.fixture(scope="module")
def model():
    return quick().fit(*numbers())


def drawn(plot, model, *arguments, **options):
    ax = Figure(figsize=(4, 3), dpi=40).subplots()
    assert plot(model, *arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="raw")
    assert ax.has_data() and np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    return ax


def test_summary(fitted):
    model, *_ = fitted
    table = model.summary(level=0.8)
    ends = np.quantile(model.posterior_.beta, [0.1, 0.9], axis=(0, 1))
    assert list(table.index) == NAMES
    np.testing.assert_allclose(table[["lower", "upper"]].T, ends)
    assert ("r_hat" in table) == (model.method != "variational")
    assert "shrinkage" not in table
    kappa = model.posterior_.shrinkage
    assert kappa[NAMES.index("kept in")] == 0 and kappa[0] < kappa[2:5].min()


def test_selection(fitted):
    model, *_ = fitted
    np.testing.assert_array_equal(model.select(), model.selected_)
    for rule in "sign", "neighborhood", "interval", "fdr":
        assert list(model.select(rule)[[0, 1, 5, 6]]) == [True, True, True, False]
    assert list(np.flatnonzero(model.select("interval", 0.999))) == [0, 1, 5]
    assert sorted(map(list, model.credible_sets(0.995))) == [[0], [1]]


def test_clusters(fitted):
    model, *_ = fitted
    scales = model.posterior_.prior_scale
    shared = (scales[..., :, None] == scales[..., None, :]).mean(axis=(0, 1))
    np.fill_diagonal(shared, 1)
    np.testing.assert_allclose(model.coclustering(), shared)
    assert list(model.partition() < 0) == [False] * 5 + [True] * 2


def test_scores(fitted):
    model, X, y = fitted
    loo, waic, seen = model.loo(), model.waic(), model.log_predictive_density(X, y)
    np.testing.assert_allclose(loo.elpd + loo.p_eff, seen.sum())
    assert 2 < loo.p_eff < 12
    assert abs(waic.elpd - loo.elpd) < 0.15 * loo.p_eff
    assert model.loo(X, y).elpd == pytest.approx(loo.elpd)


def test_plots(fitted):
    model, *_ = fitted
    for plot in PLOTS:
        ax = drawn(plot, model)
        if plot in (plots.coefficients, plots.coclustering):
            assert set(NAMES[:2]) <= {
                label.get_text() for label in ax.get_yticklabels()
            }


def test_a_loaded_model_gives_the_same_answers(fitted, tmp_path):
    model, X, y = fitted
    model.save(tmp_path / "model")
    loaded = nbplasso.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    np.testing.assert_array_equal(loaded.partition(), model.partition())
    assert loaded.waic(X, y).elpd == model.waic().elpd


def test_loo_matches_refitting_without_each_row():
    X, y = numbers(n=25, p=4)
    gaps = []
    for seed in range(8):
        score = quick(n_draws=500, random_state=seed).fit(X, y).loo()
        refits = [
            quick(n_chains=1, random_state=25 * seed + i)
            .fit(np.delete(X, i, axis=0), np.delete(y, i))
            .log_predictive_density(X[[i]], y[[i]])[0]
            for i in range(25)
        ]
        gaps.append(score.elpd - sum(refits))
    assert_mean(gaps, 0)
    assert abs(np.mean(gaps)) < score.p_eff / 4


def test_a_row_with_a_small_weight_is_left_out_whole():
    X, y = numbers(n=20)
    y[0] += 2
    weights = np.r_[0.3, np.ones(19)]
    fits = [
        quick(random_state=seed, n_draws=2000, weighting="frequency")
        for seed in range(20)
    ]
    estimates = [one.fit(X, y, weights).loo().pointwise[0] for one in fits[:10]]
    refits = [
        one.fit(X[1:], y[1:]).log_predictive_density(X[:1], y[:1])[0]
        for one in fits[10:]
    ]
    assert_mean(np.subtract(estimates, refits), 0)


def test_loo_of_rows_that_a_classifier_is_sure_of():
    X, _ = numbers(n=200)
    X[:20] *= 30
    score = quick(nbplasso.BNPLassoClassifier).fit(X, X[:, 0] > 0).loo()
    assert np.isfinite(score.pointwise).all() and np.isfinite(score.pareto_k).all()
    assert not score.pareto_k[:20][np.abs(X[:20, 0]) > 15].any()


def test_twins_share_a_credible_set():
    X, y = numbers()
    sets = quick().fit(np.c_[X, -X[:, 0]], y).credible_sets()
    assert list(map(list, sets)) == [[1], [0, 5]]


def test_compare_ranks_models_of_one_response(model):
    X, y = numbers()
    table = compare({"poor": quick().fit(X[:, 1:], y), "good": model})
    assert list(table.index) == ["good", "poor"]
    assert table.loc["poor", "difference"] < -4 * table.loc["poor", "difference_se"]
    with pytest.raises(ValueError, match="different responses"):
        compare([model, quick().fit(X, y[::-1])])


def test_sparse_input_and_weights():
    X, y = numbers()
    weights = np.arange(len(y)) % 3
    model = quick().fit(sparse.csc_array(X), y, weights)
    assert sorted(map(list, model.credible_sets())) == [[0], [1]]
    assert len(drawn(plots.residuals, model).collections[0].get_offsets()) == sum(
        weights
    )
    assert model.loo().elpd == pytest.approx(weights @ model.loo().pointwise)


@pytest.mark.parametrize("case", ["one column", "pure noise", "constant y", "all flat"])
@pytest.mark.filterwarnings("ignore:y is constant", "error::RuntimeWarning")
def test_degenerate_fits(case):
    X, y = numbers()
    X, y, settings = {
        "one column": (X[:, :1], y, {}),
        "pure noise": (X[:, 2:], y, {}),
        "constant y": (X, np.full(len(y), 3.0), {}),
        "all flat": (X[:, :2], y, {"unpenalized": [0, 1]}),
    }[case]
    model = quick(**settings).fit(X, y)
    assert len(model.credible_sets()) == (case == "one column")
    assert len(model.summary()) == len(model.partition()) == len(model.select("fdr"))
    assert np.isfinite([model.loo().elpd, model.waic().elpd]).all()
    has_prior = not np.isnan(model.posterior_.prior_scale).all()
    for plot in PLOTS:
        if has_prior or plot not in (plots.coclustering, plots.learned_prior):
            drawn(plot, model)
        else:
            with pytest.raises(ValueError, match="No column is penalized"):
                drawn(plot, model)


@pytest.mark.slow
def test_wide_data_needs_no_square_matrix():
    p = 20_000
    model = quick(n_chains=1, n_draws=100, n_warmup=30).fit(*numbers(n=60, p=p))
    tracemalloc.start()
    for question in model.summary, model.credible_sets, model.partition, model.loo:
        question()
    axes = [plot(model, ax=Figure().subplots()) for plot in PLOTS]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p * p / 2  # half a byte for each entry
    assert max(len(ax.get_yticks()) for ax in axes) <= 40
    with pytest.raises(ValueError, match=r"3\.2 GB"):
        model.coclustering()


def test_short_chains_warn_and_long_ones_do_not(recwarn):
    BNPLasso(random_state=0).fit(*numbers())
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="n_draws"):
        quick(n_draws=20).fit(*numbers())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.summary(95), "between 0 and 1"),
        (lambda m: m.select("lasso"), "rule must be one of"),
        (lambda m: m.select("fdr", 0.95), "share of false discoveries"),
        (lambda m: m.credible_sets(min_correlation=2), "from 0 to 1"),
        (lambda m: m.coclustering(["nobody"]), "no coefficient 'nobody'"),
        (lambda m: m.partition("gini"), "loss must be one of"),
        (lambda m: m.loo(*numbers(n=30)), "80 rows that the model was fitted to"),
        (lambda m: m.loo(numbers()[0]), "response y"),
        (lambda m: compare([m], criterion="aic"), "'loo' or 'waic'"),
        (lambda m: compare(m), "together"),
        (lambda m: plots.coefficients(m, []), "empty"),
        (lambda m: plots.residuals(m, numbers()[0]), "response y"),
        (lambda m: plots.traces(make_pipeline(m)), "inside it"),
    ],
)
def test_bad_questions(model, ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask(model)


def test_questions_need_a_fit():
    methods = "summary", "select", "credible_sets", "partition", "loo", "to_arviz"
    for ask in [*PLOTS, *(getattr(BNPLasso, name) for name in methods)]:
        with pytest.raises(NotFittedError):
            ask(BNPLasso())
