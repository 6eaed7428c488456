"""Textbook filters that share no code with the package, and specs to try them on."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def spec_of(drift, diffusion, observation, mean, std, filters=None, **more):
    state = ["x", "v", "w"][: len(drift)]
    model = {"state": state, "drift": drift, "diffusion": diffusion, "observation": observation}
    model |= {"initial": {"mean": mean, "std": std}, **more.pop("model", {})}
    return {"model": model, "filters": filters or {"ekf": "ekf"}, **more}


def oscillator(observation="x", **more):
    return spec_of(["v", "-2*x - 0.5*v"], [0, 0.8], observation, [1, -1], [2, 3], **more)


OSCILLATOR = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [0.8]])
OSCILLATOR_START = np.array([1.0, -1.0]), np.diag([4.0, 9.0])


def constant_velocity(**more):
    return spec_of(["v", 0], [0, 0.5], "x", [0, 0], [3, 2], **more)


CONSTANT_VELOCITY = np.array([[0, 1], [0, 0]]), np.array([[0], [0.5]])


def linear_motion(a, g):
    """Van Loan's exact discretisation."""

    def move(mean, start, end):
        n = len(a)
        both = expm(np.block([[-a, g @ g.T], [np.zeros((n, n)), a.T]]) * (end - start))
        transition = both[n:, n:].T
        return transition @ mean, transition, transition @ both[:n, n:]

    return move


def nonlinear_motion(drift, jacobian, diffusion, method="DOP853"):
    def move(mean, start, end):
        n = len(mean)

        def rates(t, y):
            x, (transition, noise) = y[:n], y[n:].reshape(2, n, n)
            a, g = np.array(jacobian(t, x)), np.array(diffusion(t, x))
            spreading = a @ noise + noise @ a.T + g @ g.T
            return np.concatenate([drift(t, x), (a @ transition).ravel(), spreading.ravel()])

        y = np.concatenate([mean, np.eye(n).ravel(), np.zeros(n * n)])
        if end > start:
            y = solve_ivp(rates, (start, end), y, method, rtol=1e-11, atol=1e-13).y[:, -1]
        return y[:n], *y[n:].reshape(2, n, n)

    return move


def kalman(move, sensor, mean, covariance, times, values, noise_std):
    """The filtered and the smoothed table, and each row's log-likelihood.

    `sensor` is a matrix, or gives h(x) and its derivative.
    """
    values = np.reshape(values, (len(times), -1))
    noise = np.broadcast_to(np.square(noise_std), values.shape[1:])
    filtered, predicted, likelihoods = [], [], []
    for before, now, z in zip([times[0], *times[:-1]], times, values, strict=True):
        mean, transition, added = move(mean, before, now)
        covariance = transition @ covariance @ transition.T + added
        predicted.append((mean, covariance, transition))
        seen = ~np.isnan(z)
        expected, slope = sensor(mean) if callable(sensor) else (np.dot(sensor, mean), sensor)
        h, innovation = np.array(slope)[seen], (z - expected)[seen]
        spread = h @ covariance @ h.T + np.diag(noise[seen])
        gain = covariance @ h.T @ np.linalg.inv(spread)
        kept = np.eye(len(mean)) - gain @ h
        mean = mean + gain @ innovation
        covariance = kept @ covariance @ kept.T + gain @ np.diag(noise[seen]) @ gain.T
        filtered.append((mean, covariance))
        surprise = innovation @ np.linalg.solve(spread, innovation)
        likelihoods.append(-(surprise + np.linalg.slogdet(spread)[1]) / 2)
    smoothed = [filtered[-1]]
    for (m, p), (ahead, spread, transition) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        gain, (later, remaining) = p @ transition.T @ np.linalg.pinv(spread), smoothed[-1]
        smoothed.append((m + gain @ (later - ahead), p + gain @ (remaining - spread) @ gain.T))

    def table(laws):
        return np.array([[*m, *np.sqrt(np.diag(p))] for m, p in laws])

    return table(filtered), table(smoothed[::-1]), np.array(likelihoods)


def grid_filter(drift, sigma, sensor, mean, std, times, values, noise_std):
    """One state: the Fokker–Planck equation on a grid, solved exactly in time."""
    x = np.linspace(-3.2, 3.2, 401)
    dx = x[1] - x[0]
    flux = drift((x[1:] + x[:-1]) / 2) / (2 * dx)
    spreading = sigma**2 / (2 * dx**2)
    generator = np.diag(spreading + flux, -1) + np.diag(spreading - flux, 1)
    generator -= np.diag(generator.sum(axis=0))
    moves = {gap: expm(generator * gap) for gap in set(np.diff(times, prepend=times[0]))}
    density, rows = np.exp(-(((x - mean) / std) ** 2) / 2), []
    for gap, z in zip(np.diff(times, prepend=times[0]), values, strict=True):
        density = moves[gap] @ density
        if not np.isnan(z):
            density = density * np.exp(-(((z - sensor(x)) / noise_std) ** 2) / 2)
        density /= density.sum()
        rows.append([density @ x, np.sqrt(density @ (x - density @ x) ** 2)])
    return np.array(rows)


def awkward_times(rows, seed=0, spacing=0.2):
    """Irregular, with repeats and a few long gaps, and not starting at zero."""
    random = np.random.default_rng(seed)
    gaps = random.exponential(spacing, rows) * random.choice([0, 1, 25], rows, p=[0.1, 0.87, 0.03])
    return 7.5 + np.cumsum(gaps)


def linear_record(a, g, times, noise_std, seed=0, sensor=((1, 0),), missing=0.0, start=(1, -1)):
    """An exact sample: `time`, the measurements y and z, then the true x and v."""
    random, move, x, states = np.random.default_rng(seed), linear_motion(a, g), np.array(start), []
    moves = {}
    for gap in np.diff(times, prepend=times[0]).round(12):
        if gap not in moves:
            _, transition, noise = move(x, 0, gap)
            variances, axes = np.linalg.eigh(noise)
            moves[gap] = transition, axes * np.sqrt(np.abs(variances))
        x = moves[gap][0] @ x + moves[gap][1] @ random.standard_normal(len(x))
        states.append(x)
    values = np.dot(states, np.transpose(sensor))
    values += noise_std * random.standard_normal(values.shape)
    values[random.random(values.shape) < missing] = np.nan
    names = ["time", *"yz"[: len(sensor)], "x", "v"]
    return pd.DataFrame(np.column_stack([times, values, states]), columns=names)


def numbers(found):
    return found.estimates.iloc[:, 1:].to_numpy()
