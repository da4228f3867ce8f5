"""Compiled loops end whatever they are given, and an exact fit is a fit."""

import ast
import faulthandler
import itertools
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbplasso
from nbplasso import BNPLasso, BNPLassoClassifier, BNPLassoSurvival
from nbplasso.compilation.compiling import draw_gamma
from nbplasso.likelihoods.polya_gamma import (
    draw_any_polya_gamma,
    draw_polya_gamma,
    is_accepted,
)
from nbplasso.model.random_intercepts import RatioDensity
from nbplasso.moves.coordinate import open_slot
from nbplasso.primitives.laplace_normal import draw_laplace_normal, draw_normal_excess
from nbplasso.primitives.slices import slice_step
from nbplasso.variational.draws import draw_in_spike
from nbplasso.variational.factor import side_moments
from tests.fitting import SHORT_CHAINS, numbers, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:.*copy of the response")


@pytest.fixture(autouse=True)
def end_a_hang():
    """Nothing but the end of the process stops compiled code."""
    faulthandler.dump_traceback_later(900, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


def compiled_functions():
    for path in Path(nbplasso.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            marks = set(map(ast.unparse, getattr(node, "decorator_list", [])))
            if marks & {"compiled", "inlined"}:
                yield node


def test_every_compiled_while_first_checks_a_counter():
    nodes = [node for each in compiled_functions() for node in ast.walk(each)]
    loops = [node for node in nodes if isinstance(node, ast.While)]
    assert loops
    for loop in loops:
        assert isinstance(loop.test, ast.BoolOp), ast.unparse(loop)
        counter = ast.unparse(loop.test.values[0].left)
        steps = [f"{counter} += 1", f"{counter} -= 1", f"({counter} + 1,"]
        assert any(step in ast.unparse(loop) for step in steps), ast.unparse(loop)


def test_only_the_guarded_function_calls_numbas_gamma_draw():
    draws = re.compile(r"\.(standard_gamma|gamma|beta|chisquare|standard_t)\(")
    callers = [f.name for f in compiled_functions() if draws.search(ast.unparse(f))]
    assert callers == ["draw_gamma"]


ODD = [np.nan, np.inf, -np.inf, 0.0, -1.0, 5e-324, 1e-200, 0.5, 1e12, 1e200, -1e308]
RNG, ONE = np.random.default_rng(0), np.ones(1)
CALLS = {
    "Gamma": (1, lambda shape: draw_gamma(shape, RNG)),
    "normal excess": (1, lambda c: draw_normal_excess(c, RNG)),
    "Laplace normal": (3, lambda *a: draw_laplace_normal(*a, RNG)),
    "spike": (3, lambda *a: draw_in_spike(*a, RNG)),
    "series": (3, is_accepted),
    "Polya-Gamma": (2, lambda *a: draw_polya_gamma(*a, RNG)),
    "any Polya-Gamma": (2, lambda *a: draw_any_polya_gamma(*a, RNG)),
    "ratio": (
        4,
        lambda r, mean, *noise: slice_step(
            RatioDensity(r, ONE, mean * ONE, *noise), 4.0, RNG
        ),
    ),
    "moments": (1, side_moments),
}


@pytest.mark.parametrize("name", CALLS)
def test_degenerate_arguments_give_a_value_or_an_error(name):
    count, call = CALLS[name]
    for arguments in itertools.product(ODD, repeat=count):
        with suppress(FloatingPointError):
            call(*arguments)


def test_a_draw_that_cannot_be_made_is_an_error():
    for call in [draw_normal_excess, lambda c, rng: draw_polya_gamma(1.0, c, rng)]:
        with pytest.raises(FloatingPointError):
            call(np.nan, RNG)


def test_the_search_for_a_slot_stays_within_the_slots():
    assert open_slot(np.ones(9, np.int64)[:3], np.array([3])) == 2


def test_a_class_with_next_to_no_weight_adds_few_imagined_rows():
    X, y = numbers(20, 5)
    model = quick(BNPLassoClassifier, weighting="frequency", n_draws=50)
    model.fit(X, y > 1, np.where(y > 1, 1e-12, 1))
    assert model.predict_proba(X)[:, 1].max() < 0.01


ROWS = np.arange(40)
TRIAL = pd.DataFrame(
    {"arm": ROWS // 20, "x": np.cos(ROWS), "g": ROWS // 5, "e": 1}
).eval("t = 12.0 + 12 * arm")
LOST = TRIAL.assign(e=1 * (ROWS % 4 > 0), t=TRIAL.t.where(ROWS % 4 > 0, 6))


@pytest.mark.parametrize("table", [TRIAL, LOST], ids=["all known", "some censored"])
@pytest.mark.parametrize("terms", ["arm", "arm + x", "arm + (1 | g)", "(1 | g)"])
def test_times_that_are_an_exact_function_are_fitted(table, terms):
    model = quick(BNPLassoSurvival, formula=f"Surv(t, e) ~ {terms}").fit(table)
    np.testing.assert_allclose(model.predict(table), TRIAL.t, rtol=1e-4)
    assert np.isfinite(model.summary()[["mean", "sd"]]).all(axis=None)


@pytest.mark.parametrize("lower", [-99, 12])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_exact_function_with_a_limit_is_fitted(lower, unit):
    X = TRIAL[["arm", "x"]]
    y = unit * np.maximum(TRIAL.t + 3 * TRIAL.x, lower)
    model = quick(BNPLasso, censored_at=(unit * lower, None), n_warmup=300).fit(X, y)
    np.testing.assert_allclose(model.coef_ / unit, [12, 3], rtol=1e-4)
