"""What several hypotheses cost, and a trial whose allocation follows its results."""

from scorecard import record
from several import ONE_WORKS, adaptive, doses, gains, rates
from speed.timing import best_times, per_item, seconds, simulation

TRIALS = 4000


def run():
    runs = [simulation(doses(count), gains(*ONE_WORKS), 220, TRIALS) for count in (1, 4)]
    one, four = best_times(*(per_item(own, TRIALS) for own in runs), rounds=3)
    record(
        "four hypotheses, 3 times one",
        four <= 3 * one,
        f"{four * 1e3:.2f} ms against {one * 1e3:.2f} ms: {four / one:.1f} times",
    )
    design, rules = adaptive()
    simulation(design, rates(0.25, 0.2, 0.3), 300, 50, stop_under=rules)()  # compiles
    for truth in ((0.25, 0.2, 0.3), (0.25, 0.25, 0.25)):
        took = seconds(simulation(design, rates(*truth), 300, 10_000, stop_under=rules, cores=2))
        record(f"10,000 response-adaptive trials at {truth}", took < 180, f"{took:.0f} s")
