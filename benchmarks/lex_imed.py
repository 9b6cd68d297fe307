"""lex-imed beside lex-thompson: on the leaderboard's instances, on fresh ones, and out to ten million rounds.

Its constants were chosen on other instances: three-armed ones, and `Instance.random` with seeds 101 to 104. Exits with
1 if a target is missed.
"""

import numpy as np
from suite import GENERATED, LONG, SETTINGS, conclude, wrong_pulls

from lexmab_gym import Instance
from lexmab_gym.common.text import Table

FRESH = {
    "3 arms, gap 0.15": Instance.random(3, 2, gap=0.15, ties=1, seed=2001),
    "4 arms, gap 0.05": Instance.random(4, 2, gap=0.05, ties=2, seed=2002),
    "6 arms, gap 0.25": Instance.random(6, 3, gap=0.25, ties=[3, 1], seed=2003),
    "8 arms, no ties": Instance.random(8, 2, gap=0.1, seed=2004),
    "20 arms": Instance.random(20, 2, gap=0.15, ties=4, seed=2005),
    "Gaussian, sigma 0.4": Instance.random(6, 2, gap=0.1, ties=2, seed=2006, noise="gaussian", noise_scale=0.4),
    "correlation 0.6": Instance.random(6, 3, gap=0.15, ties=[3, 1], seed=2007, correlation=0.6),
    "correlation -0.6": Instance.random(5, 2, gap=0.1, ties=2, seed=2008, correlation=-0.6),
}
HORIZONS = (10**5, 10**6, 10**7)


def beside_thompson(title, instances):
    rows, ratios, tails = [], [], []
    for name, instance in instances.items():
        ours = wrong_pulls("lex-imed", instance, 1000)[:, -1]
        theirs = wrong_pulls(
            "lex-thompson", instance, {3: 1000}.get(instance.n_arms, 200 if instance.n_arms < 20 else 50)
        )[:, -1]
        ratios.append(ours.mean() / theirs.mean())
        tails.append(ours.max() / ours.mean())
        cells = [f"{each.mean():,.0f} ({each.max():,})" for each in (ours, theirs)]
        rows.append([name, *cells, f"{ratios[-1]:.2f}", f"{tails[-1]:.1f}"])
    overall = np.exp(np.mean(np.log(ratios)))
    rows.append(["geometric mean", "", "", f"{overall:.2f}", ""])
    print(Table([title, "lex-imed", "lex-thompson", "ratio", "worst / mean"], rows, range(1, 5)).markdown(), flush=True)
    return {
        f"{title}: no more wrong pulls in geometric mean": overall <= 1,
        f"{title}: nowhere above 1.5 times": max(ratios) <= 1.5,
        f"{title}: the worst run at most 6 times the mean": max(tails) <= 6,
    }


def growth():
    instances = {"setting-1": SETTINGS["setting-1"], **LONG}
    means = {name: wrong_pulls("lex-imed", each, 100, HORIZONS).mean(axis=0) for name, each in instances.items()}
    rows = [[name, *(f"{mean:,.0f}" for mean in own)] for name, own in means.items()]
    print(Table(["instance", *(f"{rounds:,} rounds" for rounds in HORIZONS)], rows, range(1, 4)).markdown())
    # Under log T each tenfold horizon adds the same. Under its square root, the second would add 3.2 times as much.
    return {f"{name}: grows like log T": c - b <= 1.5 * (b - a) for name, (a, b, c) in means.items()}


if __name__ == "__main__":
    conclude(beside_thompson("leaderboard", SETTINGS | GENERATED) | beside_thompson("fresh", FRESH) | growth())
