"""Generated histories of tenant sizes, and a score for a replay that trusts none of its figures."""
import math
import random
from collections import Counter, defaultdict
from statistics import mean

SIZE = 10**8
PERIODS = 15
TRENDS = {
    "booming": lambda period: 0.5 * 0.87**period,
    "growing": lambda period: 0.2,
    "shrinking": lambda period: -0.15,
    "churning": lambda period: 0.02,
    "wave": lambda period: 0.25 if period < PERIODS // 2 else -0.25,
}


def generate(kind, seed):
    """A list of {tenant: size}. Sizes are log-normal, and relatives grow somewhat alike."""
    dice = random.Random(seed)
    periods = [{} for _ in range(PERIODS)]
    for region in range(dice.randint(4, 8)):
        region_drift = dice.gauss(0, 0.05)
        for number in range(dice.randint(5, 50)):
            size, drift = dice.lognormvariate(0, 1.5), region_drift + dice.gauss(0, 0.08)
            born = 0 if kind == "shrinking" else dice.randint(-8, 8)
            gone = PERIODS if kind in ("booming", "growing") else dice.randint(6, 40)
            for period in range(PERIODS):
                noise = dice.gauss(0, 0.2 if kind == "churning" else 0.05)
                size *= math.exp(TRENDS[kind](period) + drift * 0.9**period + noise)
                if born <= period < gone:
                    periods[period][f"region{region}/tenant{number}"] = size
    scale = dice.uniform(6, 20) * SIZE / max(sum(sizes.values()) for sizes in periods)
    return [{tenant: int(size * scale) + 1 for tenant, size in sizes.items()} for sizes in periods]


def to_csv(history):
    return "period,tenant,size\n" + "".join(
        f"{2000 + period},{tenant},{size}\n"
        for period, sizes in enumerate(history) for tenant, size in sizes.items())


def mean_distance(tenants):
    """Each edge of the tree is on the path of every pair that it separates."""
    below = Counter(tuple(tenant.split("/")[:depth + 1])
                    for tenant in tenants for depth in range(tenant.count("/") + 1))
    return sum(n * (len(tenants) - n) for n in below.values()) / math.comb(len(tenants), 2)


def score(history, replay):
    """Asserts that the replay is a legal placement, and gives moved, utilisation and distance."""
    moved, shares, may_split, utilisation, distance = 0, {}, set(), [], []
    for sizes, period in zip(history, replay["periods"], strict=True):
        pools = defaultdict(dict)
        for part in period["placement"]:
            assert part["tenant"] not in pools[part["pool"]]
            pools[part["pool"]][part["tenant"]] = part["size"]
        assert sum(map(Counter, pools.values()), Counter()) == sizes
        assert all(sum(pool.values()) <= 0.9 * SIZE for pool in pools.values())
        may_split |= {tenant for tenant, size in sizes.items() if size > 0.7 * SIZE}

        before, shares = shares, {(name, tenant): size / sizes[tenant]
                                  for name, pool in pools.items() for tenant, size in pool.items()}
        assert all(share == 1 or tenant in may_split for (_, tenant), share in shares.items())
        moved += sum(max(0, share - shares.get((name, tenant), 0)) * sizes.get(tenant, 0)
                     for (name, tenant), share in before.items())
        if len(pools) > 1:
            utilisation.append(sum(sizes.values()) / len(pools) / SIZE)
            distance.append(mean([mean_distance(pool) for pool in pools.values() if len(pool) > 1]))
    return {"moved": moved, "utilisation": mean(utilisation), "distance": mean(distance)}
