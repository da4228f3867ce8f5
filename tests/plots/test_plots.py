"""Plots of weighted rows, of counts, of tables with gaps and of long names."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from nbplasso import (
    BNPLasso,
    BNPLassoClassifier,
    BNPLassoCounts,
    BNPLassoSurvival,
    plots,
)
from nbplasso.plots.axes import shortened
from tests.fitting import PLOTS, SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
CHECKS = [plots.predictive_check, plots.residuals]
KINDS = {
    "number": BNPLasso,
    "yes": BNPLassoClassifier,
    "count": BNPLassoCounts,
    "Surv(time, yes)": BNPLassoSurvival,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def t():
    rng = np.random.default_rng(0)
    t = pd.DataFrame({"x": rng.normal(size=200)})
    t["number"] = t.x + rng.normal(size=200)
    t["count"] = rng.poisson(np.exp(3 + t.x)) * (rng.random(200) < 0.7)
    return t.assign(yes=t.x + rng.logistic(size=200) > 0, time=np.exp(t.number))


def drawn(ax):
    """The coordinates of all that is drawn."""
    paths = [path for each in ax.collections for path in each.get_paths()]
    paths += [each.get_path() for each in [*ax.lines, *ax.patches]]
    return np.concatenate([path.vertices for path in paths])


@pytest.mark.parametrize("kind", KINDS)
def test_weights_draw_what_repeated_rows_do(t, kind):
    few = np.arange(200) % 4
    model = quick(KINDS[kind], formula=f"{kind} ~ x").fit(t, sample_weight=few)
    for plot in CHECKS:
        for weights in 30 * few, few:
            repeated = drawn(plot(model, t.loc[t.index.repeat(weights)]))
            weighted = drawn(plot(model, t, sample_weight=weights))
            np.testing.assert_allclose(weighted, repeated, atol=1e-9)
        np.testing.assert_allclose(drawn(plot(model)), repeated, atol=1e-9)
        with pytest.raises(ValueError, match="as well as sample_weight"):
            plot(model, sample_weight=few)


def test_a_table_of_counts_is_calibrated_cell_by_cell():
    cells = pd.DataFrame({"f": list("aabbcc"), "yes": [0, 1] * 3})
    model = quick(BNPLassoClassifier, formula="yes ~ f")
    ax = plots.predictive_check(
        model.fit(cells, sample_weight=[800, 200, 500, 500, 100, 900])
    )
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [0.2, 0.5, 0.9])


def test_relative_weights_widen_the_band_and_have_no_unit(t):
    model = quick(BNPLassoClassifier, formula="yes ~ x", weighting="relative").fit(t)
    uneven = np.where(np.arange(200) % 5, 1.0, 50)
    axes = [
        plots.predictive_check(model, t, sample_weight=weights)
        for weights in (None, uneven, uneven / 1e3)
    ]
    even, wide, _ = (np.ptp(ax.collections[0].get_segments(), 1).mean() for ax in axes)
    assert wide > 1.3 * even
    np.testing.assert_allclose(drawn(axes[1]), drawn(axes[2]))


def test_zero_has_its_own_bar(t):
    ax = plots.predictive_check(quick(BNPLassoCounts, formula="count ~ x").fit(t))
    (places, observed), high = ax.lines[0].get_data(), ax.patches[0].get_data().values
    assert places[0] == 0 and observed.sum() == 200
    assert observed[0] == np.sum(t["count"] == 0) > high[0]


@pytest.mark.parametrize("plot", CHECKS)
def test_rows_with_gaps_are_left_out_as_in_the_fit(t, plot):
    gappy = t.assign(x=t.x.mask(t.index < 5), number=t.number.mask(t.index > 190))
    with pytest.warns(UserWarning, match="left out"):
        model = quick(formula="number ~ x", missing="drop").fit(gappy)
    np.testing.assert_allclose(drawn(plot(model, gappy)), drawn(plot(model)))


def long_name(k):
    return f"{'How satisfied were you with ' * 3}item {k}{' during your stay' * 3}"


def assert_readable(ax):
    ax.figure.draw_without_rendering()
    whole, inches = ax.get_tightbbox().padded(-2), ax.bbox.size / ax.figure.dpi
    corners = [*whole.corners()]
    if ax.get_xlabel():  # whose width the layout ignores
        corners += [*ax.xaxis.label.get_window_extent().corners()]
    assert all(ax.figure.bbox.contains(*corner) for corner in corners)
    assert inches[0] > 1.5 and inches[1] > 0.5
    for texts in ax.get_xticklabels(), ax.get_yticklabels():
        assert len({text.get_text() for text in texts}) == len(texts)


@pytest.mark.filterwarnings("error:.*layout")
@pytest.mark.parametrize("p", [4, 40])
def test_long_names_leave_every_plot_readable(p):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, p))).rename(columns=long_name)
    y = X.iloc[:, 0] + X.iloc[:, -1] + rng.normal(size=200) > 0
    model = quick(BNPLassoClassifier).fit(X, y.map(long_name))
    for name in PLOTS:
        assert_readable(getattr(plots, name)(model))
    assert_readable(plots.loss_by_size(model.reduce(X)))


@pytest.mark.filterwarnings("error:.*layout")
def test_long_row_labels_leave_survival_curves_readable(t):
    model = quick(BNPLassoSurvival, formula="Surv(time, yes) ~ x").fit(t)
    assert_readable(ax := plots.survival_curves(model, t[:3].rename(long_name)))
    assert len({text.get_text() for text in ax.get_legend().texts}) == 3


def test_names_that_differ_in_two_places_stay_distinct():
    names = [f"{long_name(i)}:{long_name(j)}" for i in range(3) for j in range(3)]
    assert len(set(shortened(names))) == 9
