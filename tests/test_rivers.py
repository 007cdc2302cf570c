"""Known results on real rivers."""

import numpy as np
import pytest

import hydrojax as hj

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hydrojax.HydrojaxWarning")]
TABLE_5 = {"cmax": (50, 800), "bexp": (0.05, 1.95), "alpha": (0.01, 1), "ks": (0.001, 0.2), "kq": (0.001, 0.95)}


@pytest.fixture(scope="module")
def leaf(catchment):
    return catchment("leaf_river")


def test_the_sample_leaf_river_is_the_published_one(leaf):
    sample = hj.datasets.leaf_river()
    np.testing.assert_allclose(sample.to_pandas(), leaf.sel("1952-07-28", "1962-09-30").to_pandas(), atol=2e-4)


@pytest.mark.parametrize(
    ("model", "method", "optimum"), [("hymod", "sce", 0.8314), ("hymod", "lbfgs", 0.8314), ("gr4j", "sce", 0.8690)]
)
def test_optima_on_the_leaf_river(leaf, model, method, optimum):
    result = hj.calibrate(hj.Problem(model, leaf.sel("1952-07-28", "1962-09-30"), "nse", warmup=65), method)
    assert optimum <= result.best_value < optimum + 1e-4 and result.converged


@pytest.mark.exhaustive
def test_the_leaf_river_of_schaefli_and_kavetski(leaf):
    def fit(name, method):
        criterion, priors = hj.criteria.create(name, transform="log:1e-4"), TABLE_5 | {"error_mu": (-2.5, 2.5)}
        return hj.calibrate(
            hj.Problem(hj.models.Hymod(2), leaf, criterion, period="1948-12-05:1951-09-30", warmup=65, priors=priors),
            method,
        )

    first, *others = fit("btl", "smc"), fit("bsl", "smc"), fit("btl", "dream"), fit("btl", "nuts")
    jacobian = -np.log(leaf.sel("1948-12-05", "1951-09-30").flow + 1e-4).sum()
    assert [r.best_value - jacobian for r in (first, others[0])] == pytest.approx([-67.81, -68.56], abs=0.01)
    for name, draws in first.posterior.items():  # BSL's end term shifts its posterior, but the two overlap.
        ends = np.quantile([draws.values, others[0].posterior[name].values], [0.1, 0.9], axis=(1, 2))
        assert ends[0].max() < ends[1].min()
    assert first.converged and others[0].converged
    for other in others[1:]:
        assert other.converged
        for name, draws in first.posterior.items():
            ours, theirs = draws.values, other.posterior[name].values
            assert theirs.mean() == pytest.approx(ours.mean(), abs=0.3 * ours.std())
            assert theirs.std() == pytest.approx(ours.std(), rel=0.2)
    assert 0.85 <= others[0].scores(period="1951-10-01:1969-12-31")["coverage"] <= 0.95


@pytest.mark.exhaustive
def test_indirect_calibration_on_old_flows(leaf):
    def fit(old, forcing):
        criterion = hj.criteria.WhittleIndirect("sqrt", leaf.sel(*old))
        return hj.calibrate(
            hj.Problem("hymod", leaf.sel(*forcing).replace(flow=None), criterion), hj.methods.GLUE(20_000)
        )

    assert fit(("1948-10", "1958-09"), ("1958-10", "1968-09")).scores(leaf.sel("1958-10", "1968-09"))["nse"] >= 0.70
    text = " ".join(fit(("1948", "1968"), ("1970-10", "1980-09")).warnings)
    assert "more precipitation" in text and "mean-flow condition" in text


def test_gsm_socont_at_gletsch(shared, catchment):
    model = hj.models.GsmSocont(shared / "data" / "catchments" / "gletsch_bands.csv", z_ref=2702)
    result = hj.calibrate(hj.Problem(model, catchment("gletsch"), "nse", period=("1982", "1990")))
    assert result.best_value >= 0.92 and result.scores(period=("1991", "1999"), draws=2)["nse"] >= 0.92


@pytest.mark.exhaustive
def test_a_censored_likelihood_predicts_the_dry_days_of_the_canning(catchment):
    data = catchment("canning")
    result = hj.calibrate(hj.Problem("hymod", data, hj.criteria.BTL(censor=0.001), priors={"bexp": (0.001, 2)}))
    bands = result.predict()
    assert result.converged and np.mean(bands["flow"].values == 0) == pytest.approx(
        np.mean(bands["observed"].values == 0), abs=0.07
    )
