"""Answers that owe nothing to the package: exact linear theory, and naive textbook filters."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are, solve_continuous_lyapunov, solve_discrete_are
from scipy.sparse import csr_array

OSCILLATOR = np.array([[0.0, 1.0], [-1.0, -1.0]])
POSITION = np.array([[1.0, 0.0]])
ON_VELOCITY = np.diag([0.0, 1.0])


def gain_errors(gain, epsilon, drift=OSCILLATOR, sensor=POSITION, noise=ON_VELOCITY):
    """The stationary root mean square errors of a filter with a constant gain."""
    gain = np.reshape(gain, (-1, 1))
    covariance = solve_continuous_lyapunov(
        drift - gain @ sensor, -(noise + epsilon**2 * gain @ gain.T)
    )
    return np.sqrt(np.diag(covariance))


def asymptotic_gain(epsilon):
    return np.array([np.sqrt(2 / epsilon), 1 / epsilon])


def distance_to_kalman(gain, epsilon, noise=ON_VELOCITY):
    """The gap between two filters is driven by the innovation, a Brownian motion of size ε."""
    # The Kalman filter's poles are those of s² + as + b, by factorising the innovation's spectrum.
    first, second = np.diag(noise) / epsilon**2
    b = np.sqrt(1 + first + second)
    a = np.sqrt(2 * b - 1 + first)
    gap = (np.array([a - 1, b - a]) - gain).reshape(2, 1)
    closed = OSCILLATOR - np.reshape(gain, (2, 1)) @ POSITION
    return np.sqrt(np.diag(solve_continuous_lyapunov(closed, -(epsilon**2) * gap @ gap.T)))


def riccati_window(coefficients, start, window):
    """The filter's and the smoother's root mean variances over the window, which ends the path.

    coefficients(t) gives the drift A, diffusion G, shared diffusion S, sensor H and noises r.
    """
    n = len(start)

    def independent(t):
        a, g, s, h, r = (np.array(each, dtype=float) for each in coefficients(t))
        whitened = h / r[:, None]
        return a - s @ whitened, g @ g.T, whitened.T @ whitened

    def forward(t, flat):
        (a, q, j), p = independent(t), flat.reshape(n, n)
        return (a @ p + p @ a.T + q - p @ j @ p).ravel()

    def backward(t, flat):
        (a, q, j), y = independent(t), flat.reshape(n, n)
        return -(y @ a + a.T @ y + j - y @ q @ y).ravel()

    options = {"dense_output": True, "rtol": 1e-8, "atol": 1e-12, "method": "LSODA"}
    filtered = solve_ivp(forward, (0, window[1]), np.ravel(start), **options).sol
    future = solve_ivp(backward, (window[1], 0), np.zeros(n * n), **options).sol
    times = np.linspace(*window, 2001)
    p, y = (solution(times).T.reshape(-1, n, n) for solution in (filtered, future))
    smoothed = np.linalg.solve(np.eye(n) + p @ y, p)
    return [np.sqrt(np.diagonal(each, axis1=1, axis2=2).mean(axis=0)) for each in (p, smoothed)]


def grid_filter(z, dt, noise, drift, sigma, sensor, mean, variance, grid):
    """Bayes' rule on a fixed fine grid, for one state and the stochastic midpoint rule.

    `z` is (steps, sensors, paths). Gives the conditional mean half a step after each measurement.
    """
    halfway = grid + drift(grid) * dt / 2
    fine = np.linspace(-9, 9, 8001) * sigma * np.sqrt(dt)
    transition = np.zeros((len(grid), len(grid)))
    for i, (x, middle) in enumerate(zip(grid, halfway, strict=True)):
        landed = x + drift(middle + fine / 2) * dt + fine
        density = np.exp(-(fine**2) / (2 * sigma**2 * dt)) / np.gradient(landed, fine)
        transition[:, i] = np.interp(grid, landed, density, left=0, right=0)
    law, means = np.exp(-((grid - mean) ** 2) / (2 * variance)), []
    seen, transition = sensor(grid)[:, None], csr_array(transition)
    for measurement in z:
        logs = -0.5 * ((measurement[..., None] - seen) ** 2).sum(axis=0) * dt / noise**2
        law = law * np.exp(logs - logs.max(axis=1, keepdims=True))
        law /= law.sum(axis=1, keepdims=True)
        means.append(law @ halfway)
        law = law @ transition.T
    return np.array(means)


def frozen_errors(points, jacobian, slope, sigma, epsilon, frozen_slope=None):
    """The errors of M, or of the constant gain, if they are stationary at each of these states."""
    variances = []
    for x in points:
        h = slope(x[0])
        gain = [np.sqrt(2 * sigma / ((frozen_slope or h) * epsilon)), sigma / epsilon]
        sizes = gain_errors(gain, epsilon, jacobian(x), h * POSITION, sigma**2 * ON_VELOCITY)
        variances.append(sizes**2)
    return np.sqrt(np.mean(variances, axis=0))


def euler_errors(drift, diffusion, sensor, noise, gain, start, step, window):
    """A filter with a prescribed gain by Euler's method. States are (n, paths), with one sensor."""
    random, x, m, squares = np.random.default_rng(0), start, start.copy(), []
    for k in range(round(window[1] / step)):
        kicks = random.standard_normal((2, x.shape[1])) * np.sqrt(step)
        innovation = (sensor(x) - sensor(m)) * step + noise * kicks[0]
        m = m + drift(m) * step + gain(m) * innovation
        x = x + drift(x) * step + np.outer(diffusion, kicks[1])
        if k * step >= window[0] and k % 50 == 0:
            squares.append(((x - m) ** 2).mean(axis=1))
    return np.sqrt(np.mean(squares, axis=0))


def skew_distances(sigma, sigma_slope, epsilon):
    """The mean squares of optimal − M and optimal − EKF that a varying noise adds, to first order.

    For x1′ = x2 with the noise σ(x2), seen directly. The law's third cumulants κ make its
    covariance follow the innovation, which the EKF's does not. M's jumps with σ(m2) instead.
    """
    tau = np.sqrt(epsilon / sigma)
    # In units of τ and of the two errors' sizes, the best filter is the same for every σ and ε.
    covariance, closed = np.array([[2**0.5, 1], [1, 2**0.5]]), np.array([[-(2**0.5), 1], [-1, 0]])
    units, unit, last = sigma * np.array([tau**1.5, tau**0.5]), np.eye(2), np.array([0, 1.0])
    slope = sigma_slope / sigma * units[1]
    source = 2 * slope * np.einsum("i,j,k->ijk", last, last, covariance[1])
    source = source + source.transpose(2, 0, 1) + source.transpose(1, 2, 0)
    on_pairs = np.kron(closed, unit) + np.kron(unit, closed)
    on_triples = np.kron(on_pairs, unit) + np.kron(np.eye(4), closed)
    skew = np.linalg.solve(-on_triples, source.ravel()).reshape(4, 2)[:, 0]
    # P11, P12 and P22 go like σ^(1/2), σ and σ^(3/2), and the innovation moves m2 by one unit.
    jump = slope * (covariance * [[0.5, 1], [1, 1.5]]).ravel()
    found = []
    for push in (skew - jump, skew):
        gains = solve_continuous_lyapunov(on_pairs, -np.outer(push, push))[::2, ::2]
        found.append(np.diag(solve_continuous_lyapunov(closed, -gains)) * units**2)
    return np.array(found)


def sampled_errors(drift, noise, sensor, covariance, every):
    """The steady Kalman filter's errors just after a reading: the discrete Riccati equation."""
    n = len(drift)
    both = expm(np.block([[-drift, noise], [np.zeros((n, n)), drift.T]]) * every)
    move = both[n:, n:].T
    before = solve_discrete_are(move.T, sensor.T, move @ both[:n, n:], covariance)
    gain = before @ sensor.T @ np.linalg.inv(sensor @ before @ sensor.T + covariance)
    return np.sqrt(np.diag(before - gain @ sensor @ before))


def misled_errors(epsilon, drift=OSCILLATOR, noise=ON_VELOCITY, channel=None):
    """On the oscillator: the true and the stated errors of the Kalman filter for another model."""
    channel = channel or epsilon
    stated = solve_continuous_are(drift.T, POSITION.T, noise, channel**2)
    gain = stated @ POSITION.T / channel**2
    # Of the signal and of the error, which a wrong drift ties to it.
    joint = np.block([[OSCILLATOR, 0 * drift], [OSCILLATOR - drift, drift - gain @ POSITION]])
    source = np.kron(np.ones((2, 2)), ON_VELOCITY)
    source[2:, 2:] += epsilon**2 * gain @ gain.T
    return np.sqrt(np.diag(solve_continuous_lyapunov(joint, -source))[2:]), np.sqrt(np.diag(stated))
