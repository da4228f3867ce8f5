"""Save small models and their answers, as fixtures of a release.

    PYTHONPATH=<checkout of the release> python tests/saved/pin.py <new folder>

Run it once for a release. Its files stand for users' files, and are never rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import nbplasso

NUMBERS = ["x", "z", "age"]
CHAINS = {"n_chains": 2, "n_draws": 10, "n_warmup": 60, "thin": 1, "random_state": 0}


def case(estimator="BNPLasso", X="table", y=None, fit=(), **settings):
    """``fit`` names the columns that go to ``fit`` as sample_weight and offset."""
    return {
        "estimator": estimator,
        "X": X,
        "y": y,
        "fit": dict(fit),
        "settings": settings,
    }


WEIGHTS, OFFSET = {"sample_weight": "weight"}, {"offset": "z"}
CASES = {
    "array": case(X="array", y="y"),
    "sparse": case(X="sparse", y="y", fit=WEIGHTS),
    "gibbs": case(X="array", y="y", method="gibbs", a=0.1),
    "variational": case(formula="y ~ x * site", method="variational"),
    "lasso": case("BayesianLasso", "array", "y", OFFSET),
    "adaptive": case("BayesianAdaptiveLasso", "array", "y", fit_intercept=False),
    "spike_slab": case("SpikeSlabLasso", "array", "y", unpenalized=[0]),
    "horseshoe": case("Horseshoe", "array", "y", WEIGHTS, weighting="relative"),
    "student": case(formula="y ~ x + site", fit=WEIGHTS, noise_df=4),
    "tobit": case(formula="y ~ x + site", censored_at=(0, None)),
    "classifier": case("BNPLassoClassifier", formula="sick ~ x + site + (1 | ward)"),
    "classifier_gamma": case("BNPLassoClassifier", "array", "sick", a=2.5),
    "counts": case(
        "BNPLassoCounts", formula="visits ~ x + offset(log(age)) + (1 | site/ward)"
    ),
    "survival": case(
        "BNPLassoSurvival", fit=WEIGHTS, formula="Surv(time, event) ~ x + stage"
    ),
    "factors": case(formula="y ~ site * flag + C(ward, contr.sum) + stage + flag:x"),
    "interaction": case(formula="y ~ site * C(ward)", unseen_levels="average"),
    "splines": case(formula="log(time) ~ bs(x, df=4) + cr(z, df=3) + poly(age, 2)"),
    "dates": case(formula="y ~ days(day) + weekday(day) + (1 | day)"),
    "imputed": case(formula="y ~ dose + log(age) + diet + (1 | pen)", missing="impute"),
    "dropped": case(formula="y ~ x + dose", fit=WEIGHTS | OFFSET, missing="drop"),
    "groups": case(X="array", y="y", groups=["a", "a", "b"]),
    "cross_products": case(X="sums", y="y"),
    "normal_means": case(X="identity", y="y"),
}


def made_up_rows(n=48):
    """The first 40 are for training; the others have new groups."""
    rng, later = np.random.default_rng(0), np.arange(n) >= 44
    x, z = rng.normal(size=(2, n)).round(3)
    ward = np.resize([1, 2, 3, 4], n)
    eta = 1 + x + np.array([0, 1, -1, 0.5])[ward - 1]
    gaps = [np.arange(n) % k == 3 for k in (7, 9, 11)]
    return pd.DataFrame(
        {
            **{"x": x, "z": z, "age": rng.integers(20, 80, n), "ward": ward},
            "site": np.resize(["north", "south", "west"], n),
            "stage": rng.choice(["low", "mid", "high"], n),
            "flag": rng.random(n) < 0.5,
            "day": [f"2024-03-{d:02}" for d in np.arange(n) % 8 + 1 + 14 * later],
            "dose": np.where(gaps[0], np.nan, rng.uniform(1, 9, n).round(2)),
            "diet": np.where(gaps[1], None, rng.choice(["hay", "oats"], n)),
            "pen": np.where(gaps[2], np.nan, np.arange(n) % 5 + 10 * later),
            "weight": np.resize([1, 2, 0, 3, 1], n),
            "y": (eta + rng.normal(0, 0.5, n)).round(3),
            "sick": np.where(eta + rng.logistic(size=n) > 1, "yes", "no"),
            "visits": rng.poisson(np.exp(eta / 2)),
            "time": rng.lognormal(eta).round(3),
            "event": (rng.random(n) < 0.7).astype(int),
        }
    )


def read_rows(folder):
    rows = pd.read_csv(folder / "rows.csv", parse_dates=["day"])
    order = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    return rows.astype({"stage": order})


def inputs(case, rows):
    """The X and y of a case, and the other arguments of its fit."""
    numbers = rows[NUMBERS].to_numpy(float)
    X = {"table": rows, "sparse": sparse.csr_array(numbers), "identity": np.eye(40)}
    more = {argument: rows[name].to_numpy() for argument, name in case["fit"].items()}
    y = rows[case["y"]].to_numpy() if case["y"] else None
    return X.get(case["X"], numbers), y, more


def fitted(case, rows):
    model = getattr(nbplasso, case["estimator"])(**CHAINS, **case["settings"])
    X, y, more = inputs(case, rows[:40])
    if case["X"] == "identity":
        return nbplasso.normal_means(y, model)
    if case["X"] == "sums":
        means = {"x_mean": X.mean(axis=0), "y_mean": y.mean()}
        return model.fit_cross_products(X.T @ X, X.T @ y, y @ y, len(y), **means)
    return model.fit(X, y, **more)


def answers(model, case, rows):
    """What a model says of the last rows, and of itself, as plain lists."""
    rows = rows[:40] if case["X"] == "identity" else rows[36:]
    if model.missing == "drop":
        rows = rows.dropna()
    X, y, more = inputs(case, rows)
    more.pop("sample_weight", None)
    found = {
        "predict": model.predict(X, **more),
        "density": model.log_predictive_density(X, y, **more),
        "simulated": model.sample_predictive(X, 2, **more),
        "summary": model.summary()[["mean", "sd", "lower", "upper"]],
        "terms": model.terms().astype(float),
    }
    for question in ["predict_interval", "predict_proba"]:
        if hasattr(model, question):
            found[question] = getattr(model, question)(X, **more)
    if "|" in (model.formula or ""):
        found["random_effects"] = model.random_effects()
    names = {name for name in vars(model) if name.endswith("_")}
    found |= {name: getattr(model, name) for name in sorted(names - {"posterior_"})}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def pin(folder):
    made_up_rows().to_csv(folder / "rows.csv", index=False)
    rows, pinned = read_rows(folder), {}
    for name, each in CASES.items():
        model = fitted(each, rows)
        model.save(folder / f"{name}.nbplasso", training_data=True)
        model.save(folder / f"{name}_without_rows.nbplasso", training_data=False)
        X, y, _ = inputs(each, rows[:40])
        pinned[name] = each | {
            "answers": answers(model, each, rows),
            "rows": repr(model.report()).partition("Rows:")[2].partition("Likel")[0],
            "waic": model.waic(X, y).elpd,
        }
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in pinned.items())
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pin(Path(sys.argv[1]))
