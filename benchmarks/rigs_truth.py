"""More rigs for a rig simulator, logs of plants on the edge, and the truth about a controller. None uses verifstab."""

import numpy as np
import scipy.signal

# Each is (A, B, dt, size of the exploration, whether it runs under a controller, encoder steps, {rate: position}).
PLANTS = {
    # Magnetic levitation (gap, its rate, the coil's current). Unstable at +44/s.
    "maglev": (
        [[0, 1, 0], [1960, 0, -20], [0, 0, -100]],
        [[0], [0], [10]],
        0.002, 1.0, True, (1e-6, 1e-4, 1e-3), {1: 0},
    ),
    # Two inertias on a soft shaft, with a lightly damped resonance near 14 rad/s.
    "shaft": (
        [[0, 0, 1, 0], [0, 0, 0, 1], [-100, 100, -0.6, 0.1], [100, -100, 0.1, -0.3]],
        [[0], [0], [30], [0]],
        0.01, 1.0, True, (8e-4, 8e-4, 0.005, 0.005), {2: 0, 3: 1},
    ),
    # Three zones of an oven, two of them heated. Stable, and run open loop.
    "oven": (
        [[-0.05, 0.02, 0], [0.02, -0.06, 0.02], [0, 0.02, -0.04]],
        [[0.4, 0], [0, 0], [0, 0.3]],
        3.0, 1.0, False, (0.0625,) * 3, {},
    ),
}  # fmt: skip


def radius(rigs, truth, feedback):
    """Of the sampled loop on a rig, with its delay and differenced rates, under a controller's A, B, C and D."""
    (F, G), (n, m), (A, B, C, D) = rigs.hold(truth.A, truth.B, truth.dt), truth.B.shape, feedback
    x, last_x, last_u, own = np.split(np.eye(2 * n + m + len(A)), [n, 2 * n, 2 * n + m])
    seen = x.copy()
    for rate, position in truth.rates.items():
        seen[rate] = (x[position] - last_x[position]) / truth.dt
    command = C @ own + D @ seen
    loop = np.vstack([F @ x + G @ (last_u if truth.delay else command), x, command, A @ own + B @ seen])
    return float(np.abs(np.linalg.eigvals(loop)).max())


def delayed_radius(a, b, delay, feedback):
    """The same for x[+] = ax + bu, with u that many samples old."""
    A, B, C, D = feedback
    x, waiting, own = np.split(np.eye(1 + delay + len(A)), [1, 1 + delay])
    loop = np.vstack([a * x + b * waiting[-1:], C @ own + D @ x, waiting[:-1], A @ own + B @ x])
    return float(np.abs(np.linalg.eigvals(loop)).max())


def static(gain):
    m, n = gain.shape
    return np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), gain


def stepped_logs(F, G, K0, seed, rows, *, process=0.1, sensor=0.0, offset=0.0, actuator=0.0, levels=False, delay=0):
    """One path of x[+] = Fx + Gu (1 + actuator w) + process w, under u = K0 y + e. Every e and w has size one."""
    random, F, G, K0 = np.random.default_rng(seed), np.array(F, float), np.array(G, float), np.array(K0, float)
    n, m = G.shape
    e = random.choice([-1.0, 1.0], (rows, m)) if levels else random.standard_normal((rows, m))
    y, u, state = np.empty((rows, n)), np.zeros((rows + delay, m)), np.zeros(n)
    for k in range(rows):
        y[k] = state + sensor * random.standard_normal(n)
        u[k + delay] = K0 @ y[k] + e[k]
        state = F @ state + G @ u[k] * (1 + actuator * random.standard_normal()) + process * random.standard_normal(n)
    return np.arange(rows) / 100, y + offset, u[delay:] - offset


def edge_cases():
    """Logs of plants that no controller stabilizes, though each only just misses."""
    drift = [[1, 0], [0.1, 0.9]], [[0], [0.5]], [[-0.2, -0.5]]  # no input reaches x1
    turn = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    spin = np.block([[turn, np.zeros((2, 1))], [0.1, 0, 0.9]]), [[0], [0], [0.5]], [[0, 0, -0.5]]
    twins = np.eye(2), [[0.3], [0.3]], [[-0.3, -0.3]]  # nor the difference of these
    # x[+] = 1.05 x + u (1 + dw) can be stabilized only for d^2 < 1 / (1.05^2 - 1).
    shaky = [[1.05]], [[1]], [[-0.1]]
    return {
        "a drift out of reach": (drift, {}),
        "that drift, an offset": (drift, {"offset": 5}),
        "that drift, sensor noise of its step": (drift, {"sensor": 0.1}),
        "that drift, sensor noise of 5 steps": (drift, {"sensor": 0.5}),
        "that drift, a delay, two levels": (drift, {"delay": 1, "levels": True, "sensor": 0.02}),
        "an oscillation out of reach": (spin, {}),
        "that oscillation, sensor noise": (spin, {"sensor": 0.2}),
        "two integrators on one input": (twins, {"sensor": 0.05, "offset": 1}),
        "actuator noise": (shaky, {"actuator": (1.05**2 - 1) ** -0.5}),
        "that noise, two levels, an offset": (shaky, {"actuator": (1.05**2 - 1) ** -0.5, "levels": True, "offset": 1}),
    }


def feedforward_logs(seed, rows, pole, share, memory, sensor):
    """x[+] = pole x + u + d, where u is a dither less that share of d. d has a pole at `memory`, and is not logged.

    Returns t, x, u and the dither.
    """
    random = np.random.default_rng(seed)
    dither = 0.1 * random.standard_normal(rows)
    d = scipy.signal.lfilter([0.4 * np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(rows))
    u = dither - share * d
    x = scipy.signal.lfilter([0, 1], [1, -pole], u + d) + sensor * random.standard_normal(rows)
    return np.arange(rows), x[:, None], u[:, None], dither[:, None]


def slow_mode_logs(seed, rows, growth, drive):
    """A lag, x[+] = 0.9 x + 0.5 u, whose sensor also sees a mode that no input reaches and that grows by e^growth."""
    t, x, u = stepped_logs([[0.9]], [[0.5]], [[0]], seed, rows, process=0.05, sensor=0.05)
    kicks = drive * np.random.default_rng([seed, 1]).standard_normal((rows, 1))
    return t, x + scipy.signal.lfilter([1], [1, -np.exp(growth / rows)], kicks, axis=0), u


SMOOTHERS = {
    "filtfilt, order 1 at 0.2 of Nyquist": lambda x: scipy.signal.filtfilt(*scipy.signal.butter(1, 0.2), x, axis=0),
    "filtfilt, order 2 at 0.1": lambda x: scipy.signal.filtfilt(*scipy.signal.butter(2, 0.1), x, axis=0),
    "filtfilt, order 2 at 0.5": lambda x: scipy.signal.filtfilt(*scipy.signal.butter(2, 0.5), x, axis=0),
    "filtfilt, order 4 at 0.2": lambda x: scipy.signal.filtfilt(*scipy.signal.butter(4, 0.2), x, axis=0),
    "a centred mean of 5": lambda x: scipy.signal.savgol_filter(x, 5, 0, axis=0),
    "Savitzky-Golay, 11 points": lambda x: scipy.signal.savgol_filter(x, 11, 2, axis=0),
}
