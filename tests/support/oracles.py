"""Answers that owe nothing to the package: exact linear theory, and naive textbook filters."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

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

    Gives the conditional mean half a step after each measurement.
    """
    halfway = grid + drift(grid) * dt / 2
    fine = np.linspace(-9, 9, 8001) * sigma * np.sqrt(dt)
    transition = np.zeros((len(grid), len(grid)))
    for i, (x, middle) in enumerate(zip(grid, halfway, strict=True)):
        landed = x + drift(middle + fine / 2) * dt + fine
        density = np.exp(-(fine**2) / (2 * sigma**2 * dt)) / np.gradient(landed, fine)
        transition[:, i] = np.interp(grid, landed, density, left=0, right=0)
    law, means = np.exp(-((grid - mean) ** 2) / (2 * variance)), []
    for measurement in z:
        logs = -0.5 * ((measurement[:, None] - sensor(grid)) ** 2).sum(axis=0) * dt / noise**2
        law = law * np.exp(logs - logs.max())
        law /= law.sum()
        means.append(law @ halfway)
        law = transition @ law
    return np.array(means)
