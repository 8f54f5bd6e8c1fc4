"""Compares the placement algorithms on generated histories. Its argument is how many of each."""
import json
import subprocess
import sys
from statistics import mean

from harness import histories
from harness.sandbox import BUILD

ALGORITHMS = ("sticky", "hbp", "ffd")


def replay(history, algorithm):
    done = subprocess.run(
        [BUILD / "plugins/rados-placement/tenantry-placement", "replay", "-", "--format", "json",
         "--size", str(histories.SIZE), "--algorithm", algorithm],
        input=histories.to_csv(history), stdout=subprocess.PIPE, text=True, check=True)
    return histories.score(history, json.loads(done.stdout))


def main(seeds="20"):
    print("HISTORY    ALGORITHM MOVED / SIZE  UTILISATION  DISTANCE")
    for kind in histories.TRENDS:
        generated = [histories.generate(kind, seed) for seed in range(int(seeds))]
        for algorithm in ALGORITHMS:
            scores = [replay(history, algorithm) for history in generated]
            moved, used, distance = (mean(score[key] for score in scores)
                                     for key in ("moved", "utilisation", "distance"))
            print(f"{kind:10} {algorithm:9} {moved / histories.SIZE:12.1f} {used:12.2f} "
                  f"{distance:9.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
