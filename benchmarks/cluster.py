"""Two one-thread Dask workers against two local threads. See docs/how/performance.md.

The serial share is the CPU time of this process, which holds the estimator, the client and the
scheduler, over that of all processes. What Dask's monitors use when idle does not grow with the
work, so it is measured and left out. The exit status is 1 under 80% of the local speed.
"""

import argparse
import sys
import time

from distributed import Client, LocalCluster

import mlmc_core as mlmc

BAR = 0.8


def estimate(tol: float, **where: object) -> mlmc.Result:
    return mlmc.loss_probability(
        mlmc.ModelProblem(),
        0.08,
        tol,
        sampling=mlmc.Adaptive(),
        seed=1,
        backend="numba",
        progress=False,
        **where,
    )


def cpu_seconds(client: Client) -> tuple[float, float]:
    return time.process_time(), sum(client.run(time.process_time).values())


def idle_load(seconds: float = 10) -> float:
    before = time.process_time()
    time.sleep(seconds)
    return (time.process_time() - before) / seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="the least length of a run")
    least = parser.parse_args().seconds

    tol = 1e-3
    while (local := estimate(tol, workers=2)).seconds < least:
        tol = float(f"{tol * max((local.seconds / (1.3 * least)) ** 0.45, 0.4):.2g}")

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        estimate(1e-3, client=client)  # The workers compile, as the local run already has.
        idle = idle_load()
        before = cpu_seconds(client)
        remote = estimate(tol, client=client)
        serial, parallel = (b - a for a, b in zip(before, cpu_seconds(client), strict=True))
    if (remote.value, remote.work) != (local.value, local.work):
        sys.exit("the cluster's result differs from the local one")

    serial -= idle * remote.seconds
    ratio, share = local.seconds / remote.seconds, serial / (serial + parallel)
    print("| Quantity | Value |\n| --- | --- |")
    print(
        f"| Run | `loss_probability`, `Adaptive()`, tol={tol:g}, {local.work:.1e} inner samples |"
    )
    print(f"| Two local threads | {local.seconds:.1f} s |")
    print(f"| Two one-thread workers | {remote.seconds:.1f} s, {ratio:.0%} of the local speed |")
    print(f"| Idle load of client and scheduler | {idle:.1%} of a core |")
    print(f"| Serial share | {share:.2%} |")
    for cores in (100, 1000):
        speedup = 1 / (share + (1 - share) / cores)
        print(f"| Speed-up on {cores:,} cores (a prediction) | {speedup:.0f} |")
    return int(ratio < BAR)


if __name__ == "__main__":
    sys.exit(main())
