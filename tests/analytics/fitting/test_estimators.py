import numpy as np
import pytest
from scipy import stats

from analytics.distributions import Distribution
from analytics.fitting.arrivals import end_to_end, fit_arrivals
from analytics.fitting.calendar import Calendar
from analytics.fitting.days import pearson, pearson_p_value
from analytics.fitting.influence import influential_outliers, strays
from analytics.fitting.intervals import mean_of, scv_of
from analytics.fitting.patience import fit_patience, still_waiting
from analytics.fitting.roster import most_at_once
from analytics.fitting.service import fit_service


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def coverage(estimates, value):
    return np.mean([each.low <= value <= each.high for each in estimates])


@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_say(rng):
    samples = rng.gamma(1 / 2, 2, (300, 1000))
    rates = (
        fit_arrivals(times, (0, times[-1])).factor.scaled(1000 / times[-1])
        for times in samples.cumsum(axis=1)
    )
    # Three standard errors either side of 95% in 300 trials, and a little more for caution.
    assert 0.91 <= coverage(map(mean_of, samples), 1) <= 0.995
    assert 0.91 <= coverage(map(scv_of, samples), 2) <= 0.995
    assert 0.91 <= coverage(rates, 1) <= 0.995


def test_values_that_depend_on_their_neighbours_get_a_wider_interval(rng):
    in_runs = np.repeat(rng.exponential(size=100), 25)
    ordered, mixed = mean_of(in_runs), mean_of(rng.permutation(in_runs))
    assert ordered.high - ordered.low > 3 * (mixed.high - mixed.low)


@pytest.mark.parametrize(("late", "begins"), [(9.999, 11.999 + 9.999), (10, 2)])
def test_ten_mean_gaps_of_silence_are_no_part_of_a_replication(late, begins):
    steps = np.arange(3.0)
    times = end_to_end(np.append(steps, late + steps), np.array([0, 0, 0, 1, 1, 1]))
    assert times == pytest.approx([*steps, *(begins + steps)])


def test_replications_are_laid_end_to_end_over_their_common_horizon():
    times = end_to_end(np.array([1.0, 4, 9, 2, 5, 8]), np.array([0, 0, 0, 1, 1, 1]))
    assert times.tolist() == [0, 3, 8, 9, 12, 15]


@pytest.mark.parametrize(
    ("shape", "scv", "name"),
    [("gamma", 1, "exponential"), ("gamma", 0, "constant"), ("gamma", 0.3, "gamma"),
     ("lognormal", 1, "lognormal"), ("hyperexponential", 4, "hyperexponential")],
)  # fmt: skip
def test_each_family_that_the_simulation_draws_is_recognised(rng, shape, scv, name):
    times = np.empty(5000)
    Distribution(shape, scv).fill(rng, times)
    assert fit_service(7 * times).shape == name


def test_a_shape_that_no_family_has_is_kept_with_its_mean_and_variability(rng):
    times = np.concatenate([rng.normal(2, 0.1, 9000), 10 + rng.lognormal(2, 1.5, 1000)])
    fit = fit_service(times)
    assert fit.shape == "empirical"
    assert (np.mean(fit.samples), np.var(fit.samples)) == pytest.approx((times.mean(), times.var()))


# The remission times of the treated patients in Freireich et al. (1963), of which 12 are censored.
WEEKS = np.array([6, 6, 6, 7, 10, 13, 16, 22, 23, 6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35.0])
ENDED = np.arange(21) < 9


def test_censored_estimates_of_a_classic_data_set():
    assert fit_patience(WEEKS, ENDED).mean.value == pytest.approx(359 / 9)
    survival = still_waiting(WEEKS, ENDED, np.array([5, 6, 10, 23]))
    assert survival == pytest.approx([1, 0.857, 0.753, 0.448], abs=5e-4)


def censored(rng, patience):
    offered = rng.exponential(2, len(patience))
    return np.minimum(patience, offered), patience < offered


def test_exponential_patience_is_covered(rng):
    fits = [fit_patience(*censored(rng, rng.exponential(3, 50))).mean for _ in range(300)]
    assert 0.91 <= coverage(fits, 3) <= 0.995


def test_gamma_patience_agrees_with_scipys_censored_fit(rng):
    waits, gave_up = censored(rng, rng.gamma(4, 0.75, 1500))
    shape, _, scale = stats.gamma.fit(stats.CensoredData.right_censored(waits, ~gave_up), floc=0)
    fit = fit_patience(waits, gave_up)
    assert (fit.mean.value, fit.scv) == pytest.approx((shape * scale, 1 / shape), rel=1e-3)
    assert fit.memoryless is False


def test_patience_that_no_gamma_fits_keeps_the_exponential_mean(rng):
    waits, gave_up = censored(rng, rng.choice([0.2, 3], 3000) + rng.random(3000) / 10)
    fit = fit_patience(waits, gave_up)
    assert (fit.mean.value, fit.memoryless) == (pytest.approx(waits.sum() / gave_up.sum()), False)


def arrivals_by_hour(rng, rates):
    return np.sort(
        np.repeat(np.arange(len(rates)), counts := rng.poisson(rates)) + rng.random(counts.sum())
    )


def test_a_profile_is_found_and_explains_the_bursts_that_it_makes(rng):
    day, week = np.repeat([0, 1.5, 0.5, 0], [8, 4, 4, 8]), np.array([1.4, 1, 1, 1, 0.6, 0, 0])
    times = arrivals_by_hour(rng, 100 * np.tile(np.outer(week, day).ravel(), 4))
    calendar = Calendar(times, np.zeros(len(times)), 0)
    assert calendar.open_hours == pytest.approx(4 * 5 * 8, abs=0.5)
    assert calendar.factors(times).hour == pytest.approx(day, rel=0.1)
    assert calendar.factors(times).weekday == pytest.approx(week, rel=0.1)
    assert scv_of(np.diff(calendar.rescaled(times, times))).value == pytest.approx(1, abs=0.06)


def test_steady_arrivals_get_no_profile(rng):
    times = arrivals_by_hour(rng, np.full(24 * 28, 2))
    assert Calendar(times, np.zeros(len(times)), 3).factors(times) == (None, None)


def test_sound_logs_seldom_have_a_suspect(rng):
    samples = rng.exponential(size=(300, 200))
    assert np.mean([len(influential_outliers(each, moments=2)) > 0 for each in samples]) < 0.05
    assert np.mean([len(strays(each.cumsum())) > 0 for each in samples]) < 0.01


def test_two_slips_do_not_hide_each_other(rng):
    times = rng.exponential(size=500)
    times[[10, 20]] += 30
    assert sorted(influential_outliers(times, moments=2)) == [10, 20]


def test_one_service_may_begin_as_another_ends():
    assert most_at_once(np.array([0.0, 1, 2, 3]), np.array([2.0, 2, 5, 1])) == 2


@pytest.mark.parametrize(("outlier", "flagged"), [(30, []), (100, [1000])])
def test_a_far_value_is_flagged_only_if_it_moves_the_mean(outlier, flagged):
    # Among a thousand values of mean 1, the first moves the mean by 3% and the second by 9%.
    values = np.append(np.linspace(0.5, 1.5, 1000), outlier)
    assert influential_outliers(values, moments=1).tolist() == flagged


@pytest.mark.parametrize(("far", "flagged"), [(3, False), (30, True)])
def test_the_next_step_of_rounded_values_is_no_outlier(far, flagged):
    waits = np.repeat([0.0, 1, 2, far], [220, 130, 42, 8])
    assert bool(len(influential_outliers(waits, moments=1))) == flagged


@pytest.mark.parametrize(("count", "days"), [(40, 300), (150, 250), (150, 0.25)])
def test_steady_arrivals_do_not_vary_though_the_log_begins_just_before_midnight(rng, count, days):
    alarms = 0
    for _ in range(12):
        times = 23.999 + np.append(0, rng.exponential(24 * days / count, count)).cumsum()
        calendar = Calendar(times, np.zeros(len(times)), 0)
        alarms += bool(calendar.day_to_day or not calendar.steady)
    assert not alarms


def test_the_chance_of_sparse_counts_is_not_understated(rng):
    due = np.full(600, 0.05)
    days = rng.multinomial(30, due / 30, 5000)
    chances = np.array([pearson_p_value(pearson(each, due), 599, due) for each in days])
    assert np.mean(chances < 0.001) <= 0.002
