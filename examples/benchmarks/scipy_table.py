"""The table of tables.py as the usual SciPy loop: `python scipy_table.py REPLICATIONS`. Its seconds come last."""

import sys
import time

import numpy as np
from scipy import optimize


def loss(u, x, z):
    a, e, b = np.exp(u)
    return -sum(np.sum(np.log(c * b) + (b - 1) * np.log(v) + v**b - c * np.expm1(v**b)) for c, v in ((a, x), (e, z)))


def cell(n, s, k, replications, generator):
    stages, out = np.arange(s, k + 1), np.empty((replications, 2))
    for r in range(replications):
        x, z = (np.log1p(generator.exponential(size=size) / alpha) ** 2 for size, alpha in ((n * k, 1.5), (n, 2)))
        with np.errstate(all="ignore"):
            fit = optimize.minimize(loss, np.zeros(3), args=(x, z))
        ratio = np.exp(fit.x[1] - fit.x[0])
        failure = np.prod(stages / (stages + ratio))
        gradient = failure * np.sum(ratio / (stages + ratio)) * np.array([-1, 1, 0])
        out[r] = 1 - failure, 2 * 1.959963984540054 * np.sqrt(gradient @ fit.hess_inv @ gradient)
    return out.mean(axis=0)


if __name__ == "__main__":
    started, generator = time.perf_counter(), np.random.default_rng(0)
    for s, k in ((1, 4), (3, 6)):
        for n in range(10, 51, 5):
            print(
                "{} of {}, n = {}: mean {:.4f}, length {:.4f}".format(
                    s, k, n, *cell(n, s, k, int(sys.argv[1]), generator)
                )
            )
    print(time.perf_counter() - started)
