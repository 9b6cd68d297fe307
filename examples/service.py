"""Replay a made-up day of a service, with an outage and a new model, and plot each model's share of the traffic."""

import heapq

import numpy as np
from matplotlib.figure import Figure

from lexmab_gym import Router

PER_HOUR = 3000
# Each model's chance of success, mean milliseconds and dollars a request.
MODELS = {
    "large": (0.98, 900, 0.010),
    "medium": (0.97, 400, 0.003),
    "small": (0.85, 150, 0.001),
    "new": (0.98, 380, 0.001),
}
OUTAGE, RELEASE, RESTART = range(6, 9), 17, 12

router = Router(
    ["large", "medium", "small"], ["ok", "min:ms", "min:dollars"], tolerance=[0.05, 100, 0], half_life=PER_HOUR, seed=0
)
rng, on_their_way, shares = np.random.default_rng(0), [], []

for now in range(24 * PER_HOUR):
    if now == RELEASE * PER_HOUR:
        router.add("new")
    if now == RESTART * PER_HOUR:
        router.save("router.json")
        router = Router.load("router.json")

    model = router.choose().arm
    success, ms, dollars = MODELS[model]
    ok = rng.random() < (0.3 if model == "medium" and now // PER_HOUR in OUTAGE else success)
    router.record(model, {"ok": ok, "ms": rng.gamma(4, ms / 4) if ok else None})
    heapq.heappush(on_their_way, (now + rng.exponential(200), model, dollars))  # The bill comes later.
    while on_their_way and on_their_way[0][0] <= now:
        _, model, dollars = heapq.heappop(on_their_way)
        router.record(model, {"dollars": dollars})
    if now % 100 == 0:
        shares.append([router.shares().get(model, 0) for model in MODELS])

print(router.verdict())
figure = Figure((8, 3), layout="constrained")
panel = figure.add_subplot(
    xlim=(0, 24), ylim=(0, 100), xticks=range(0, 25, 3), xlabel="hour", ylabel="share of traffic, %"
)
colours = ["#0072B2", "#E69F00", "#CC79A7", "#009E73"]
panel.stackplot(np.arange(len(shares)) * 100 / PER_HOUR, 100 * np.transpose(shares), labels=MODELS, colors=colours)
events = {OUTAGE.start: "medium\nfails", OUTAGE.stop: "medium is\nmended", RESTART: "restart", RELEASE: "new is added"}
panel.secondary_xaxis("top").set_xticks(list(events), events.values())
figure.legend(loc="outside right center", frameon=False)
figure.savefig("service.png", dpi=130)
