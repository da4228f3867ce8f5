"""Save models in format 2 whose formulas are read differently today.

    PYTHONPATH=<checkout of 5295687> python tests/saved/pin_formulas.py

Its files stand for users' files, and are never rewritten.
"""

import json
import warnings
from pathlib import Path

import pandas as pd

import nbplasso

HERE = Path(__file__).parent
FOLDER = HERE / "version2_formulas"
SCORES = "site.map({'north': 5, 'south': 1, 'west': 2})"
FORMULAS = {
    "conditions": "y ~ flag / x + I(x > 0):z + flag:site + flag:I(z > 0)",
    "condition_alone": "y ~ 0 + flag + x",
    "within": "y ~ z * x %in% site",
    "relevel": "y ~ relevel(factor(ward + 1), ref=2)",
    "scores": f"y ~ I({SCORES}) + site.apply(lambda s: ord(s[0])):x",
    "scores_in_order": f"y ~ C({SCORES}) + I(x * {SCORES}.cat.codes.mean())",
    "knots": "y ~ bs(pmax(x, 0), df=6) + bs(z, knots=[0.5, -0.5]) + poly(ward, 4)",
}
FROM_FORMAT_1 = ["caret", "statistic", "wrapped", "brackets"]


def rows_for(name):
    folder = "version1" if name.startswith("misread") else "version2"
    return pd.read_csv(HERE / folder / "rows.csv")


def models():
    chains = {"n_chains": 2, "n_draws": 10, "n_warmup": 60, "random_state": 0}
    for name, formula in FORMULAS.items():
        model = nbplasso.BNPLasso(formula=formula, thin=1, **chains)
        yield name, model.fit(rows_for(name)[:40])
    for name in (f"misread_{each}" for each in FROM_FORMAT_1):
        yield name, nbplasso.load(HERE / f"version1/{name}.nbplasso", trusted=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = []
    for name, model in models():
        model.save(FOLDER / f"{name}.nbplasso", training_data=False)
        predicted = model.predict(rows_for(name)[-12:]).tolist()
        lines.append(f"{json.dumps(name)}: {json.dumps(predicted)}")
    (FOLDER / "predictions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
