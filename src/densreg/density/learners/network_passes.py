"""The network's forward and backward passes and its optimiser, compiled in single precision.

`sizes` is (linear inputs p, periodic inputs q, components K, responses m), and `theta` holds all
the parameters end to end: see `unpacked`. A row's raw output is K logits, then K × m locations, and
then K × m log spreads. `readout` makes these from the last layer's, and `whitener` undoes the
responses' correlation: see `Architecture.fixed`.
"""

import math

import numpy as np

from densreg._compiled import compiled
from densreg._typing import Ints, Singles

LAYER_WIDTH, N_RESIDUAL, FREQUENCIES = 96, 3, 4
NETWORK_DF = 12.0
MIN_LOG_SPREAD, MAX_LOG_SPREAD = -12.0, 4.0
GRADIENT_CLIP, MEMORY_OF_SQUARES = 3.0, 0.99
ZERO, HALF, ONE, TWO = np.array([0, 0.5, 1, 2], np.float32)
TURN = np.float32(2 * math.pi)
SINE = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(6))
FAST_MATH = {"fastmath": True, "error_model": "numpy"}


@compiled()
def unpacked(theta: Singles, sizes: Ints, n_outputs: int) -> tuple[Singles, ...]:
    """Views of the matrices, which decay, and then of the other parameters."""
    p, q, K, m = sizes
    shapes = (
        (p + 2 * FREQUENCIES * q, LAYER_WIDTH),
        (N_RESIDUAL * LAYER_WIDTH, LAYER_WIDTH),
        (LAYER_WIDTH, n_outputs),
        (p, n_outputs),
        (N_RESIDUAL + 1, LAYER_WIDTH),
        (1, K * (1 + 2 * m)),
        (FREQUENCIES, q),
        (K * m, m),
    )
    parts, start = [], 0
    for rows, columns in shapes:
        parts.append(theta[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    first, hidden, last, linear, biases, raw_bias, frequencies, below = parts
    return first, hidden, last, linear, biases, raw_bias, frequencies, below


@compiled(inline="always", **FAST_MATH)
def _sine(turns: np.float32) -> np.float32:
    """sin 2πx by its series on a quarter turn, which vectorises where the library's does not."""
    x = turns - np.floor(turns + HALF)
    x = TURN * max(min(x, HALF - x), -HALF - x)
    s = x * x
    return x * (ONE + s * (SINE[1] + s * (SINE[2] + s * (SINE[3] + s * (SINE[4] + s * SINE[5])))))


@compiled(**FAST_MATH)
def _plus(A: Singles, B: Singles) -> Singles:
    """In place. Loops compile and run faster than Numba's array expressions."""
    for i in range(len(A)):
        for k in range(A.shape[1]):
            A[i, k] += B[i, k]
    return A


@compiled(**FAST_MATH)
def forward(
    theta: Singles, sizes: Ints, readout: Singles, Z: Singles
) -> tuple[Singles, Singles, Singles, Singles]:
    """The raw outputs; and the embedding, each layer's output and its activation's slope.

    They have the arguments' precision, which may also be double.
    """
    first, hidden, last, linear, biases, raw_bias, frequencies, _ = unpacked(
        theta, sizes, len(readout)
    )
    n, p, q = len(Z), sizes[0], sizes[1]
    E, angles = np.empty((n, len(first)), Z.dtype), np.empty((2, n, FREQUENCIES, q), Z.dtype)
    for i in range(n):
        for f in range(FREQUENCIES):
            for k in range(q):
                angles[0, i, f, k] = frequencies[f, k] * Z[i, p - q + k]
                angles[1, i, f, k] = angles[0, i, f, k] + HALF * HALF
    waves = angles.ravel()
    for k in range(len(waves)):
        waves[k] = _sine(waves[k])
    for i in range(n):
        for k in range(p):
            E[i, k] = Z[i, k]
        for half in range(2):
            for k in range(FREQUENCIES * q):
                E[i, p + half * FREQUENCIES * q + k] = waves[(half * n + i) * FREQUENCIES * q + k]

    H = np.zeros((N_RESIDUAL + 1, n, LAYER_WIDTH), Z.dtype)
    slopes = np.empty_like(H)
    for layer in range(N_RESIDUAL + 1):
        A = (
            E @ first
            if layer == 0
            else H[layer - 1] @ hidden[(layer - 1) * LAYER_WIDTH : layer * LAYER_WIDTH]
        )
        h, slope, bias, before = H[layer], slopes[layer], biases[layer], H[layer - 1]
        for i in range(n):
            for k in range(LAYER_WIDTH):
                # A gate like SiLU's, without its exp: a · (1 + a/√(a² + 2))/2
                a = A[i, k] + bias[k]
                r = ONE / np.sqrt(a * a + TWO)
                gate = HALF + HALF * a * r
                h[i, k], slope[i, k] = before[i, k] + a * gate, gate + a * r * r * r
    raw = _plus(H[N_RESIDUAL] @ last, Z @ linear) @ readout
    for i in range(n):
        for k in range(raw.shape[1]):
            raw[i, k] += raw_bias[0, k]
    return raw, E, H, slopes


@compiled(**FAST_MATH)
def precision_factors(below: Singles, whitener: Singles) -> Singles:
    """Each component's (I + the strict lower triangle of `below`) · whitener, as (K m, m)."""
    m, unit = len(whitener), below.copy()
    for row in range(len(unit)):
        for t in range(row % m, m):
            unit[row, t] = t == row % m
    return unit @ whitener


@compiled(**FAST_MATH)
def log_densities(
    raw: Singles, factors: Singles, least: Singles, Y: Singles, weights: Singles
) -> tuple[Singles, Singles, Singles]:
    """Each row's, less a constant; and the gradients of −Σ weights · those, for raw and factors."""
    n, m = Y.shape
    K = len(factors) // m
    found, d_raw, d_factors = np.empty(n, np.float32), np.empty_like(raw), np.zeros_like(factors)
    u, terms = np.empty(K * m, np.float32), np.empty(K, np.float32)
    white, spread, prior, pull = u.copy(), u.copy(), terms.copy(), terms.copy()
    locs, logs = K, K + K * m
    for i in range(n):
        for j in range(K):
            distance, log_volume = ZERO, ZERO
            for t in range(m):
                at = j * m + t
                log_spread = min(max(raw[i, logs + at], MIN_LOG_SPREAD), MAX_LOG_SPREAD)
                spread[at] = np.exp(np.float32(log_spread)) + least[t]
                u[at] = (Y[i, t] - raw[i, locs + at]) / spread[at]
                total = ZERO
                for s in range(t + 1):
                    total += factors[at, s] * u[j * m + s]
                white[at] = total
                distance += total * total
                log_volume += np.log(spread[at])
            # log t = −Σ log spread − (df + m)/2 · log(1 + ‖L u‖²/df), for u = (y − loc)/spread
            terms[j] = raw[i, j] - log_volume
            terms[j] -= (NETWORK_DF + m) / 2 * np.log(ONE + distance / np.float32(NETWORK_DF))
            pull[j] = (NETWORK_DF + m) / (NETWORK_DF + distance)
        top, top_logit, total, total_prior = terms.max(), raw[i, :K].max(), ZERO, ZERO
        for j in range(K):
            terms[j], prior[j] = np.exp(terms[j] - top), np.exp(raw[i, j] - top_logit)
            total, total_prior = total + terms[j], total_prior + prior[j]
        found[i] = top - top_logit + np.log(total / total_prior)

        for j in range(K):
            share = weights[i] * terms[j] / total
            share = share if share > 1e-12 else ZERO  # subnormal numbers are slow
            d_raw[i, j] = weights[i] * (prior[j] / total_prior + np.float32(1e-12)) - share
            for s in range(m):
                at, d_u = j * m + s, ZERO
                d_white = share * pull[j] * white[at]
                for t in range(s + 1):
                    d_factors[at, t] += d_white * u[j * m + t]
                for t in range(s, m):
                    d_u += factors[j * m + t, s] * white[j * m + t]
                d_u *= share * pull[j]
                free = MIN_LOG_SPREAD < raw[i, logs + at] < MAX_LOG_SPREAD
                d_raw[i, locs + at] = -d_u / spread[at]
                d_raw[i, logs + at] = (share - d_u * u[at]) * (ONE - least[s] / spread[at]) * free
    return found, d_raw, d_factors


@compiled(**FAST_MATH)
def gradient(
    theta: Singles,
    sizes: Ints,
    fixed: tuple[Singles, Singles, Singles],
    Z: Singles,
    Y: Singles,
    weights: Singles,
) -> Singles:
    """That of −Σ weights · log density. `fixed` holds the readout, the whitener and the floor."""
    readout, whitener, least = fixed
    first, hidden, last, _, _, _, _, below = unpacked(theta, sizes, len(readout))
    found = np.zeros_like(theta)
    d_first, d_hidden, d_last, d_linear, d_biases, d_raw_bias, d_frequencies, d_below = unpacked(
        found, sizes, len(readout)
    )
    raw, E, H, slopes = forward(theta, sizes, readout, Z)
    _, d_raw, d_factors = log_densities(raw, precision_factors(below, whitener), least, Y, weights)
    n, p, q, m = len(Z), sizes[0], sizes[1], sizes[3]
    np.dot(d_factors, whitener.T, d_below)
    for row in range(len(d_below)):
        for t in range(row % m, m):
            d_below[row, t] = 0
    ones = np.ones(n, np.float32)
    np.dot(ones, d_raw, d_raw_bias[0])

    d_out = d_raw @ readout.T
    np.dot(H[N_RESIDUAL].T, d_out, d_last)
    np.dot(Z.T, d_out, d_linear)
    d_H = d_out @ last.T
    for layer in range(N_RESIDUAL, -1, -1):
        d_A, start = slopes[layer], (layer - 1) * LAYER_WIDTH
        for i in range(n):
            for k in range(LAYER_WIDTH):
                d_A[i, k] *= d_H[i, k]
        np.dot(ones, d_A, d_biases[layer])
        if layer:
            np.dot(H[layer - 1].T, d_A, d_hidden[start : start + LAYER_WIDTH])
            _plus(d_H, d_A @ hidden[start : start + LAYER_WIDTH].T)
    np.dot(E.T, d_A, d_first)

    d_E, count = d_A @ first.T, FREQUENCIES * q
    for i in range(n):
        for f in range(FREQUENCIES):
            for k in range(q):
                sine, cosine = p + f * q + k, p + count + f * q + k
                turned = d_E[i, sine] * E[i, cosine] - d_E[i, cosine] * E[i, sine]
                d_frequencies[f, k] += TURN * Z[i, p - q + k] * turned
    return found


@compiled(**FAST_MATH)
def descend(
    state: Singles,
    sizes: Ints,
    fixed: tuple[Singles, Singles, Singles],
    batches: tuple[Singles, Singles, Singles],
    settings: Singles,
    decaying: Singles,
) -> None:
    """A step of AdamW for each batch, in place. Z, Y and the weights have an axis for the steps.

    `state` is the parameters, their running average, and the gradient's mean and mean square.
    A step's `settings` are its rate, decay, rate of averaging, momentum and Adam's corrections.
    """
    Z, Y, weights = batches
    theta, average, mean, squares = state[0], state[1], state[2], state[3]
    for step in range(len(settings)):
        g = gradient(theta, sizes, fixed, Z[step], Y[step], weights[step])
        norm = np.sqrt(g @ g)
        clip = np.float32(min(1, GRADIENT_CLIP / (norm + 1e-12)))
        rate, decay, averaging, momentum, of_mean, of_squares = settings[step]
        memory, tiny = np.float32(MEMORY_OF_SQUARES), np.float32(1e-15)
        for k in range(len(theta)):
            clipped = clip * g[k] + tiny
            mean[k] = momentum * mean[k] + (ONE - momentum) * clipped
            squares[k] = memory * squares[k] + (ONE - memory) * clipped * clipped
            change = of_mean * mean[k] / (np.sqrt(of_squares * squares[k]) + np.float32(1e-8))
            theta[k] -= rate * (change + decay * decaying[k] * theta[k])
            average[k] += averaging * (theta[k] - average[k])
