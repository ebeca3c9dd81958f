"""Accuracy, reproducibility and limits of the estimators."""

import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from calibration import ESTIMATORS, one_run
from known import CVAR, ETA, EXCESS, MODEL, VAR, gaussian
from problems import PROBLEMS
from scipy import stats

import mlmc_core as mlmc
from mlmc_core._driver.moments import Moments
from mlmc_core._driver.rates import floored_variance
from mlmc_core.studies import SCHEMES


def assert_rms_within(errors, bound):
    """Fail if the errors are too large for an RMS of `bound`, at a significance of 1e-4."""
    assert np.sum(np.square(errors)) / bound**2 < stats.chi2.isf(1e-4, len(errors))


@pytest.mark.parametrize("name", SCHEMES)
def test_true_error_is_within_the_tolerance(name):
    results = [
        mlmc.loss_probability(MODEL, VAR, 4e-3, sampling=SCHEMES[name], seed=s) for s in range(16)
    ]
    assert_rms_within([result.value - ETA for result in results], 4e-3)
    assert all(result.converged and result.rmse <= 4e-3 for result in results)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in ("rare event", "put")])
def test_small_calibration(name):
    runs = np.array(
        [one_run("default", name, e, seed, loosen=2) for seed in range(5) for e in ESTIMATORS]
    )
    error, _, covered, converged, _ = runs.T
    assert_rms_within(error, 1)
    assert converged.all()
    assert covered.sum() >= stats.binom.ppf(1e-4, len(runs), 0.95)


@pytest.mark.parametrize("sampling", [None, mlmc.Fixed(), mlmc.Adaptive(antithetic=False)])
def test_expected_excess(sampling):
    result = mlmc.expected_excess(MODEL, VAR, rel_tol=0.06, sampling=sampling, seed=2)
    assert result.converged and result.rmse <= 0.06 * result.value
    assert result.value == pytest.approx(EXCESS, abs=4 * result.rmse)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    ("estimator", "exact"), [(mlmc.value_at_risk, VAR), (mlmc.expected_shortfall, CVAR)]
)
def test_risk_measures(method, estimator, exact):
    result = estimator(
        MODEL, ETA, rel_tol=0.12 if method == "paper" else 0.004, method=method, seed=3
    )
    assert result.converged
    assert result.value == pytest.approx(exact, abs=4 * result.rmse)


@pytest.mark.parametrize("estimator", [mlmc.uniform_nested, mlmc.adaptive_nested])
def test_single_level_methods(estimator):
    results = [estimator(MODEL, VAR, 2.5e-3, seed=seed) for seed in range(16)]
    assert_rms_within([result.value - ETA for result in results], 2.5e-3)
    assert all(result.converged and len(result.levels) == 1 for result in results)


def test_single_level_adaptive_saves_inner_samples():
    uniform, adaptive = (
        f(MODEL, VAR, 1e-3, seed=1) for f in (mlmc.uniform_nested, mlmc.adaptive_nested)
    )
    assert adaptive.levels.work[0] < 0.6 * uniform.levels.work[0]


def test_the_default_needs_a_hundredth_of_the_work():
    default, paper = (
        mlmc.loss_probability(MODEL, VAR, 3e-4, sampling=s, seed=1) for s in (None, mlmc.Adaptive())
    )
    assert default.work < paper.work / 100
    assert paper.levels.level[0] in (3, 4, 5) and paper.levels.samples.is_monotonic_decreasing


def test_levels_are_added_until_the_bias_fits():
    result = mlmc.expected_excess(MODEL, VAR, 2e-5, sampling=mlmc.Fixed(), seed=1)
    bias = MODEL.exact_levels(VAR, [result.levels.level.max()]).excess_mean_fine[0] - EXCESS
    assert 2e-5 / 16 < bias < 2e-5 * 0.7


def test_large_inner_noise_is_not_mistaken_for_convergence():
    """On the first levels every estimate is near 1/2 and every correction near 0."""
    for sampling in (mlmc.Adaptive(), mlmc.Sequential()):
        result = mlmc.loss_probability(gaussian(noise=60), 1.0, 0.03, sampling=sampling, seed=1)
        assert result.value == pytest.approx(stats.norm.sf(1), abs=4 * 0.03)


def test_a_pilot_that_sees_no_variance_does_not_end_the_run():
    assert floored_variance(Moments.of(np.zeros(100)), expected=0.01) == 0.01
    runs = [
        mlmc.loss_probability(
            gaussian(0.1), stats.norm.isf(2e-4), 5e-5, sampling=mlmc.Fixed(), seed=s
        )
        for s in range(8)
    ]
    assert_rms_within([run.value - 2e-4 for run in runs], 5e-5)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("sampling", [None, mlmc.Adaptive()])
def test_same_bits_for_any_number_of_workers(backend, sampling):
    def outcome(workers):
        options = {"sampling": sampling, "seed": 7, "backend": backend, "workers": workers}
        results = (
            mlmc.expected_excess(gaussian(), 1.0, 1e-3, **options),
            mlmc.value_at_risk(gaussian(), 0.2, 0.1, **options),
        )
        return [(r.value, r.rmse, r.work, r.levels.to_numpy().tobytes()) for r in results]

    assert outcome(1) == outcome(2) == outcome(5)


def test_a_result_records_its_seed_and_shows_itself():
    result = mlmc.value_at_risk(MODEL, ETA, 5e-3, backend="numba")
    assert (
        mlmc.value_at_risk(MODEL, ETA, 5e-3, backend="numba", seed=result.seed).value
        == result.value
    )
    assert result.interval(0.95) == pytest.approx(
        result.value + 1.959964 * result.rmse * np.array([-1, 1])
    )
    assert re.match(r"VaR\(0.025\) = 0\.\d+ \+/- 0\.\d+ \(.*\)\n.* numba back end", repr(result))
    assert "<table" in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (mlmc.loss_probability, {}),
        (mlmc.loss_probability, {"sampling": mlmc.Adaptive()}),
        (mlmc.expected_excess, {}),
        (mlmc.value_at_risk, {}),
        (mlmc.value_at_risk, {"method": "paper"}),
        (mlmc.expected_shortfall, {}),
        (mlmc.uniform_nested, {}),
    ],
)
def test_work_limit_names_a_tolerance_that_fits(estimator, options):
    with pytest.raises(mlmc.WorkLimitError, match="max_work=1e\\+13"):
        estimator(gaussian(), 0.1, 1e-12, seed=1, **options)
    with pytest.raises(mlmc.WorkLimitError) as caught:
        estimator(gaussian(), 0.1, 1e-9, max_work=1e8, seed=1, **options)
    tol = float(re.search(r"tol=(\S+) would fit", str(caught.value))[1])
    assert estimator(gaussian(), 0.1, tol, max_work=1e8, seed=2, **options).work <= 1e8


def test_a_very_rare_quantile_is_refused_before_its_pilot():
    with pytest.raises(mlmc.WorkLimitError):
        mlmc.value_at_risk(gaussian(), 1e-9, 1e-6, seed=1)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_in_the_middle_of_a_kernel():
    # One scenario of this run takes minutes, so only a kernel that gives up can end it.
    script = (
        "import signal, mlmc_core as mlmc\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "model = mlmc.Model(lambda y, z, p: sum(z), 200)\n"
        "mlmc.level_statistics(model, 0, levels=[0], samples=2)\n"
        "print('compiled', flush=True)\n"
        "mlmc.level_statistics(model, 0, mlmc.Fixed(2**32), [0], 10)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        try:
            run.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(2)
            run.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in run.communicate(timeout=60)[1]
        finally:
            run.kill()


def test_progress_bar_counts_the_work(monkeypatch, capsys):
    from mlmc_core._driver import job

    bar = job.tqdm
    monkeypatch.setattr(
        job, "tqdm", lambda **options: bar(**{**options, "delay": 0, "mininterval": 0})
    )
    mlmc.loss_probability(MODEL, VAR, 1e-2, progress=False)
    assert capsys.readouterr().err == ""
    mlmc.loss_probability(MODEL, VAR, 1e-2, progress=True)
    assert re.search(r"\d+%.* samples/s", capsys.readouterr().err)
