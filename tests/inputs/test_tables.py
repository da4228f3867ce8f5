"""Factors, terms, gaps, new levels, offsets, random intercepts and dates."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.model_selection import KFold, cross_val_score

from nbplasso import BNPLasso, BNPLassoClassifier, Horseshoe, load, plots
from nbplasso.core.checks import assert_mean
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import read_rows
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.log_normal import LogNormal
from tests.fitting import (
    PLOTS,
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    numbers,
    quick,
)

pytestmark = pytest.mark.filterwarnings(
    "error", SHORT_CHAINS, "ignore:.*(is unreliable|were left out)"
)
both = pytest.mark.parametrize("estimator", [BNPLasso, BNPLassoClassifier])


def table(estimator=BNPLasso, n=300, seed=0):
    """x and the level 'a' of g matter, and each site has an effect of its own."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.normal(size=n),
            "g": rng.choice([*"abcd"], n),
            "site": rng.integers(100, 115, n),
        }
    )
    eta = 2 * frame.x + 3 * (frame.g == "a") + rng.normal(size=15)[frame.site - 100]
    if estimator is BNPLasso:
        return frame.assign(y=eta + rng.normal(size=n))
    return frame.assign(y=1.0 * (rng.random(n) < expit(eta)))


def predictions(model, X, **options):
    return getattr(model, "decision_function", model.predict)(X, **options)


def matrix(formula, frame):
    return read(frame, None, None, Reading(formula)).regression.data.X


def public_table(name):
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds tables/")
    return pd.read_csv(f"{folder}/tables/{name}.csv.gz").drop(columns="rownames")


# Factors and terms


@both
def test_no_level_is_special(estimator):
    frame, etas = table(estimator), []
    for seed, order in enumerate(["abcd", "dbca"]):
        rows = frame.assign(g=pd.Categorical(frame.g, [*order]))
        model = quick(estimator, formula="y ~ g * x", n_draws=3000, random_state=seed)
        posterior = model.fit(rows).posterior_
        assert list(model.coef_names_[:3]) == [f"g[{level}]" for level in order[1:]]
        X = matrix("y ~ g * x", rows)[:12]
        etas.append(posterior.beta @ X.T + posterior.intercept[..., None])
    assert_same_mean(*etas)


@pytest.mark.parametrize("estimator", [BNPLasso, Horseshoe])
def test_a_first_level_that_stands_out_keeps_its_effect(estimator):
    frame = pd.DataFrame({"g": [f"L{k % 25:02}" for k in range(250)]})
    y = 4 * (frame.g == "L00") + np.random.default_rng(0).normal(size=250)
    fitted = quick(estimator, n_draws=500).fit(frame, y).predict(frame[:25])
    assert fitted[0] - fitted[1:].mean() > 0.75 * (y[::25].mean() - y.median())


def test_a_spelled_out_contrast_keeps_its_own_prior():
    frame = table()
    spelled = quick(formula="y ~ x + C(g, Treatment('a'))").fit(frame)
    assert_same_draws(spelled, quick().fit(matrix("y ~ x + g", frame), frame.y))
    assert list(spelled.terms()["n_columns"]) == [1, 3]


@both
def test_terms_enter_or_leave_whole(estimator):
    frame = table(estimator).assign(h=[*"pqrst"] * 60)
    model = quick(estimator, formula="y ~ bs(x, df=4) + g + h + z", n_draws=600)
    terms = model.fit(frame).terms()
    assert list(terms.index) == ["bs(x, df=4)", "g", "h", "z"]
    chances = terms["inclusion_probability"]
    assert terms["selected"].iloc[:2].all() and chances["h"] < chances["g"]
    assert terms.loc["z", "inclusion_probability"] == model.inclusion_probability_[-1]
    assert (model.coclustering()[:4, :4] == 1).all()


@pytest.mark.parametrize(
    "groups", [[7, 8, 7, 8, "e"], {"x0": 7, "x2": 7, "x1": 8, "x3": 8}]
)
def test_groups_share_a_cluster(groups):
    model = quick(groups=groups).fit(*numbers())
    assert model.coclustering()[0, 2] == model.coclustering()[1, 3] == 1
    assert list(model.terms().index[:2]) == [7, 8]
    assert model.terms()["selected"].iloc[:2].all()


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (Horseshoe, {}),
        (BNPLasso, {"method": "gibbs"}),
        (BNPLasso, {"method": "variational"}),
    ],
)
def test_other_priors_and_methods_fit_factors_and_refuse_groups(estimator, settings):
    model = quick(estimator, formula="y ~ x + g", **settings)
    assert model.fit(table()).terms()["selected"].all()
    with pytest.raises(ValueError, match="groups"):
        model.set_params(groups={"x": 0, "g": 0}).fit(table())


@pytest.mark.parametrize("states", ["state", "(1 | state)"])
def test_confounding_on_fatalities_is_warned_of(states):
    model = quick(
        formula=f"I(fatal / pop * 1e4) ~ beertax + unemp + C(year) + {states}"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(public_table("fatalities"))
    said = " ".join(str(each.message) for each in caught)
    assert (
        "'beertax' is confounded" in said or model.summary().loc["beertax", "upper"] < 0
    )


# Gaps


def with_gaps(frame):
    return frame.assign(
        x=frame.x.mask(frame.index % 7 == 0),
        g=frame.g.mask(frame.index % 11 == 0),
        y=frame.y.mask(frame.index % 13 == 1),
    )


@both
def test_dropping_is_fitting_the_complete_rows(estimator):
    frame = with_gaps(table(estimator)).assign(unused=np.nan)
    model = quick(estimator, formula="y ~ scale(x) + g + (1 | site)")
    with pytest.raises(ValueError, match="missing='impute'"):
        model.fit(frame)
    complete = frame.drop(columns="unused").dropna()
    expected = quick(estimator, formula=model.formula).fit(complete)
    with pytest.warns(UserWarning, match=f"{300 - len(complete)} of the 300 rows"):
        model.set_params(missing="drop").fit(frame)
    assert_same_draws(model, expected)
    assert model.score(frame) == expected.score(complete)
    assert model.waic(frame).elpd == pytest.approx(expected.waic().elpd)
    assert f"{300 - len(complete)} left out for their gaps" in str(model.report())


@both
def test_imputing_is_learnt_from_the_training_rows(estimator):
    frame = with_gaps(table(estimator)).drop(columns="site")
    model = quick(estimator, formula="y ~ .", missing="impute").fit(frame)
    assert {"x[missing]", "g[(missing)]"} < set(model.coef_names_)
    assert "z[missing]" not in model.coef_names_
    new = pd.DataFrame({"x": [1.0, 50], "z": [None, 50], "g": "a"})
    by_hand = new.assign(z=frame.z[frame.y.notna()].mean())
    filled, expected = (read_rows(model._result.design, t).X[0] for t in (new, by_hand))
    assert_allclose(filled, expected)  # z is unrelated to the other columns
    assert np.isfinite(predictions(model, pd.DataFrame([dict.fromkeys("xzg")]))).all()


def test_a_gap_in_a_factor_of_numbers_is_a_level():
    frame = table().assign(k=lambda t: (t.site - 95).mask(t.index % 9 == 0))
    for right in ["factor(k)", f"factor(k, levels={[*range(5, 20)]})"]:
        how = Reading(f"y ~ {right}", missing="impute")
        design, regression, *_ = read(frame, None, None, how)
        assert design.predictors.variables[0].levels == [*range(5, 20), "(missing)"]
        assert_array_equal(regression.data.X[:, -1], frame.k.isna())
        assert_array_equal(read_rows(design, frame[:2]).X, regression.data.X[:2])


@pytest.mark.parametrize("right", ["x.fillna(0)", "ifelse(np.isnan(x), 0, z)"])
def test_a_formula_cannot_look_for_gaps_that_are_filled_already(right):
    with pytest.raises(ValueError, match="filled before"):
        quick(formula=f"y ~ {right}", missing="impute").fit(with_gaps(table()))


def test_being_missing_can_be_the_predictor():
    X, y = numbers(200)
    hidden = np.arange(200) % 4 == 0
    X[hidden, 3], y = np.nan, y + 2 * hidden
    model = quick(missing="impute").fit(X, y)
    assert model.coef_names_[-1] == "x3[missing]" and model.selected_[-1]
    assert model.n_features_in_ == 5 and model.score(X, y) > 0.95
    assert_same_draws(
        quick(missing="drop").fit(X, y), quick().fit(X[~hidden], y[~hidden])
    )
    X[0, 0] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        model.fit(X, y)


def test_a_rare_gap_gets_no_wider_a_prior_than_a_common_one():
    frame = table().assign(x=lambda t: t.x.mask(t.index < 2))
    frame["z"] = frame.z.mask(frame.index >= 150)
    prior = {"a": 1e6, "b": 1e4, "alpha": 1e-9}  # one cluster, of scale 0.1
    model = quick(formula="y ~ g + x + z", missing="impute", **prior).fit(frame)
    scales = pd.Series(model.posterior_.beta.std(axis=(0, 1)), model.coef_names_)
    assert scales["x[missing]"] < 0.2 * frame.y.std()


# New levels


def test_a_new_level_gets_the_average_and_the_spread():
    model = quick(formula="y ~ x + g", unseen_levels="average", n_draws=1000).fit(
        table()
    )
    mean, sd = model.predict(pd.DataFrame({"x": 1.0, "g": [*"abcd", "new"]}), True)
    assert mean[4] == pytest.approx(mean[:4].mean())
    assert sd[4] ** 2 == pytest.approx(np.mean(sd[:4] ** 2) + mean[:4].var(), rel=0.02)
    new = pd.DataFrame({"x": [0.0, 1.0], "g": ["other", "new"]})
    assert_allclose(model.predict_interval(new)[1], model.predict_interval(new[1:])[0])


@pytest.mark.parametrize("right", ["site", "x + (1 | site)", "x + (1 | g:site)"])
def test_a_level_that_comes_back_as_text_is_not_new(right):
    frame = table().astype({"site": "category"})
    model = quick(formula=f"y ~ {right}", unseen_levels="average").fit(frame)
    assert_array_equal(model.predict(frame.astype({"site": str})), model.predict(frame))


@both
def test_a_declared_category_counts_as_seen(estimator):
    frame = table(estimator, 90)
    frame.loc[0, "g"] = "rare"
    model, folds = quick(estimator, formula="y ~ x * g"), KFold(3)
    scores = cross_val_score(
        model, frame.astype({"g": "category"}), cv=folds, error_score="raise"
    )
    assert (scores > 0.4).all()
    with pytest.raises(ValueError, match=r"'rare'.*unseen_levels='average'"):
        model.fit(frame[1:]).predict(frame)


# Offsets and random intercepts


@both
def test_an_offset_is_a_term_with_coefficient_one(estimator):
    frame = table(estimator)
    in_formula = quick(estimator, formula="y ~ z + offset(2 * x)").fit(frame)
    as_argument = quick(estimator, formula="y ~ z").fit(frame, offset=2 * frame.x)
    assert_same_draws(in_formula, as_argument)
    assert_allclose(
        predictions(in_formula, frame),
        predictions(as_argument, frame, offset=2 * frame.x),
    )
    assert in_formula.waic().elpd == pytest.approx(as_argument.waic(frame).elpd)
    assert (
        in_formula.waic().elpd
        > quick(estimator, formula="y ~ z").fit(frame).waic().elpd + 30
    )
    with pytest.raises(ValueError, match="fitted with offset="):
        as_argument.predict(frame)


def test_a_gaussian_offset_is_subtracted():
    frame = table()
    model = quick(formula="y ~ z + offset(x)").fit(frame)
    subtracted = quick(formula="y - x ~ z").fit(frame)
    assert_allclose(model.predict(frame), subtracted.predict(frame) + frame.x)


@both
def test_random_intercepts_by_formula_or_argument(estimator):
    frame = table(estimator)
    model = quick(estimator, formula="y ~ . + (1 | site)").fit(frame)
    other = quick(estimator, random_intercepts=["site"]).fit(
        frame.drop(columns="y"), frame.y
    )
    assert_same_draws(model, other)
    assert not any("site" in name for name in model.coef_names_)
    effects = model.random_effects().loc["site"]
    assert list(effects.index) == list(range(100, 115))
    at_each = predictions(
        model, pd.DataFrame({"x": 0.0, "z": 0.0, "g": "b", "site": effects.index})
    )
    assert np.corrcoef(at_each, effects["mean"])[0, 1] > 0.99


def test_a_new_group_gets_the_populations_effect_and_spread():
    model = quick(formula="y ~ x + (1 | site)", n_draws=2000).fit(table())
    posterior, (effects,) = model.posterior_, model._result.effects
    new = pd.DataFrame({"x": 0.0, "site": [998, 999, 999]})
    assert_allclose(model.predict(new), model.intercept_)
    drawn = model.sample_predictive(new) - posterior.intercept.reshape(-1, 1)
    spread2 = effects.spread.ravel() ** 2
    assert_mean(drawn[:, 0] ** 2 - spread2 - posterior.sigma2.ravel(), 0)
    assert_mean(drawn[:, 1] * drawn[:, 2] - spread2, 0)
    assert_mean(drawn[:, 0] * drawn[:, 1], 0)


def test_nested_groups_and_no_predictors():
    model = quick(formula="y ~ 1 + (1 | site/g)").fit(table())
    assert list(model.random_effects().index.unique("group")) == ["site", "site:g"]
    assert model.summary().empty and model.terms().empty and model.score(table()) > 0
    assert "site:g" in str(model.report())


@pytest.mark.parametrize(
    ("formula", "settings", "cause"),
    [
        ("y ~ x + (x | site)", {}, "random slope"),
        ("y ~ x + (1 + x || site)", {}, "random slope"),
        ("y ~ x + (0 + x | site)", {}, "random slope"),
        ("y ~ x * (1 | site)", {}, "cannot be read"),
        ("y ~ x + (1 | place)", {}, "lacks: 'place'"),
        ("y ~ x + (1 | z)", {}, "several rows"),
        ("y ~ x + (1 | site)", {"method": "variational"}, "collapsed"),
        ("y ~ x:offset(z)", {}, "offset cannot"),
        ("y ~ x + offset(g)", {}, "offset must"),
        ("y ~ x", {"missing": "mean"}, "missing must"),
        ("y ~ x + empty", {"missing": "impute"}, "'empty' has only missing values"),
        ("y ~ x", {"groups": [1, 2]}, "groups has 2"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, settings, cause):
    with pytest.raises(ValueError, match=cause):
        quick(formula=formula, **settings).fit(table().assign(empty=np.nan))


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [(BNPLasso, {}), (BNPLasso, {"noise_df": 4}), (BNPLassoClassifier, {})],
)
def test_everything_at_once_is_saved(estimator, settings, tmp_path):
    frame = with_gaps(table(estimator)).assign(
        d=pd.date_range("2020", periods=300, freq="5D")
    )
    formula = "y ~ x * g + weekday(d) + days(d) + offset(z / 9) + (1 | site)"
    options = {"missing": "impute", "unseen_levels": "average", "groups": {"x": "dose"}}
    model = quick(estimator, formula=formula, **options, **settings).fit(frame)
    model.save(tmp_path / "model", training_data=True)
    loaded, new = (
        load(tmp_path / "model"),
        frame[:9].assign(g="new", site=[1] + [100] * 8),
    )
    assert_array_equal(predictions(loaded, new), predictions(model, new))
    assert_array_equal(
        loaded.sample_predictive(new, 5), model.sample_predictive(new, 5)
    )
    assert str(loaded.report()) == str(model.report())
    assert loaded.loo(frame).elpd == pytest.approx(model.loo().elpd)
    pd.testing.assert_frame_equal(loaded.random_effects(), model.random_effects())
    for name in PLOTS:
        assert getattr(plots, name)(loaded, ax=Figure().subplots()).has_data()


# Habits from R, dates and suspects


@pytest.mark.parametrize(
    ("habit", "meaning"),
    [
        ("factor(site)", "C(site)"),
        ("as.factor(site) * x", "C(site) * x"),
        (
            "factor(g, levels=c('d', 'c', 'b', 'a'))",
            "C(g, levels=['d', 'c', 'b', 'a'])",
        ),
        ("relevel(g, ref='c')", "C(g, Treatment('c'))"),
        ("relevel(factor(site), '103')", "C(site, Treatment(103))"),
        ("log1p(site) + sqrt(site)", "np.log(1 + site) + I(site**0.5)"),
        ("ifelse(x > 0, z, 0)", "I(z * (x > 0))"),
        ("poly(x, 2, raw=TRUE)", "x + I(x**2)"),
        ("I((x - mean(x)) / sd(x))", "scale(x)"),
        ("log(in.store) + I(x.1^2) + x.1", "log(site) + I(x**2) + x"),
    ],
)
def test_habits_from_r(habit, meaning):
    frame = table().assign(**{"in.store": lambda t: t.site, "x.1": lambda t: t.x})
    assert_allclose(matrix(f"y ~ {habit}", frame), matrix(f"y ~ {meaning}", frame))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.dt.date,
        lambda d: d.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda d: d.dt.tz_localize("Asia/Tokyo"),
    ],
)
def test_dates(convert):
    dates = pd.Series(pd.date_range("2019-12-30", periods=60, freq="9D"))
    frame = pd.DataFrame({"y": np.sin(np.arange(60)), "d": convert(dates)})
    with pytest.raises(ValueError, match=r"days\(d\).*year\(\), month\(\) or weekday"):
        matrix("y ~ .", frame)
    assert_allclose(
        matrix("y ~ . + days(d, '2019-12-30')", frame)[:, 0], 9 * np.arange(60)
    )
    with pytest.raises(ValueError, match="'01/02/2020' is no date like"):
        matrix("y ~ days(d, '01/02/2020')", frame)
    X = matrix("y ~ year(d) + month(d) + weekday(d)", frame)
    assert_allclose(
        X[:, [0, 1, -1]].T,
        [dates.dt.year, dates.dt.month == 2, dates.dt.day_of_week == 6],
    )


def test_suspects_are_named_in_one_warning():
    frame = table().assign(
        rownames=np.arange(300) + 5,
        counter=np.arange(300),
        patient_id=np.arange(300)[::-1],
        town=["St Ives", "St Ives.", "Ely"] * 100,
        pence=lambda t: 100 * t.y + 1,
    )
    with pytest.warns(UserWarning) as caught:
        read(frame, None, None, Reading("y ~ ."))
    (said,) = (str(each.message) for each in caught)
    assert [name for name in frame if repr(name) in said] == list(frame)[5:]


@pytest.mark.parametrize(
    ("formula", "likelihood"),
    [
        ("log(time) ~ x + hours", Gaussian()),
        ("time ~ 0 + x + hours", Gaussian()),
        ("Surv(time, event) ~ x + hours", LogNormal()),
        ("time ~ x + counter", Gaussian()),
        ("time ~ x + site_id", Gaussian()),
    ],
)
def test_suspects_in_other_disguises(formula, likelihood):
    frame = table().assign(time=lambda t: np.exp(t.y / 4), site_id=lambda t: t.site)
    event = (frame.z > 0).astype("boolean").mask(frame.index == 0)
    frame = frame.assign(hours=24 * frame.time, counter=np.arange(300.0), event=event)
    how = Reading(formula, likelihood=likelihood, missing="drop")
    with pytest.warns(UserWarning, match=repr(formula.split()[-1])):
        read(frame, None, None, how)
    read(frame, None, None, Reading("I(y - x) ~ x + C(site_id)"))
