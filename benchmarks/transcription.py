"""The paper's filters written as they are printed: dense, vectorised NumPy, one instant at a time.

The tests hold the engine to this, and the speed benchmark times the engine against it. It shares no code with
the engine. Two slips in the text are mended: flows keep their sign, and w₀⁽ᶜ⁾ takes β rather than β².
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Inputs:
    """The inputs of Algorithm 1, with the paper's values."""

    h0: np.ndarray
    Omega: np.ndarray  # weighted adjacency
    B: np.ndarray  # pipes × nodes: +1 at the source, −1 at the sink
    tau: np.ndarray
    sensors: np.ndarray
    h_s: np.ndarray
    amrs: np.ndarray
    c_a: np.ndarray
    meters: np.ndarray
    q_s: np.ndarray
    iterations: int = 75
    epsilon: float | None = None
    alpha: float = 1e-3
    beta: float = 2.0
    P0_h: float = 1.0
    Q_h: float = 1.0
    R_head: float = 1e-4
    R_demand: float = 1e-4
    R_virtual: float = 1000.0
    R_metered: float = 1000.0
    P0_q: float = 1.0
    Q_q: float = 1e-5
    R_q_meter: float = 1e-6
    R_q_virtual: float = 1e-5
    k_D: int = 1


def transition(Omega: np.ndarray, epsilon: float) -> np.ndarray:
    Phi_inverse = np.diag(1 / Omega.sum(axis=1))
    return epsilon * np.eye(len(Omega)) + (1 - epsilon) * Phi_inverse @ Omega


def kalman_filter(given: Inputs) -> np.ndarray:
    identity = np.eye(len(given.h0))
    F, S = transition(given.Omega, given.epsilon or 0.0), identity[given.sensors]
    h, P = given.h0, given.P0_h * identity
    for _ in range(given.iterations):
        h, P = F @ h, F @ P @ F.T + given.Q_h * identity
        K = P @ S.T @ np.linalg.inv(S @ P @ S.T + given.R_head * np.eye(len(S)))
        h, P = h + K @ (given.h_s - S @ h), (identity - K @ S) @ P
    return h


def algorithm_1(given: Inputs, *, dual: bool) -> tuple[np.ndarray, np.ndarray]:
    """Heads and flows. Without `dual` the flow filter is left out, which gives the UKF."""
    B, (m, n) = given.B, given.B.shape
    F = transition(given.Omega, len(given.amrs) / n if given.epsilon is None else given.epsilon)
    S, B_c = np.eye(n)[given.sensors], B[:, given.amrs]
    G_q = np.vstack([np.eye(m)[given.meters], np.eye(m)])
    lam = n * (given.alpha**2 - 1)
    eta = np.sqrt(n + lam)
    w_m = np.r_[lam / (n + lam), np.full(2 * n, 1 / (2 * (n + lam)))]
    w_c = np.r_[w_m[0] + 1 - given.alpha**2 + given.beta, w_m[1:]]
    virtual = np.where(np.isin(np.arange(m), given.meters), given.R_metered, given.R_virtual)
    variances = [np.full(len(S), given.R_head), np.full(len(given.amrs), given.R_demand)]
    R_h = np.diag(np.concatenate([*variances, virtual] if dual else variances))
    R_q = np.diag(np.r_[np.full(len(given.meters), given.R_q_meter), np.full(m, given.R_q_virtual)])
    Q_h, Q_q = given.Q_h * np.eye(n), given.Q_q * np.eye(m)

    def hazen_williams(H: np.ndarray) -> np.ndarray:
        loss = B @ H
        return np.sign(loss) * (np.abs(loss) / given.tau[:, None]) ** (1 / 1.852)

    def flows(h: np.ndarray) -> np.ndarray:
        return hazen_williams(h[:, None])[:, 0]

    h, q = given.h0, flows(given.h0)  # steps 1–4
    z_h = np.r_[given.h_s, given.c_a, q] if dual else np.r_[given.h_s, given.c_a]
    z_q = np.r_[given.q_s, q]
    P_h, P_q = given.P0_h * np.eye(n), given.P0_q * np.eye(m)
    for k in range(1, given.iterations + 1):
        h, P_h = F @ h, F @ P_h @ F.T + Q_h  # step 6
        root = np.linalg.cholesky(P_h)
        H = np.column_stack([h, h[:, None] + eta * root, h[:, None] - eta * root])  # step 10
        Q = hazen_williams(H)
        Y = np.vstack([S @ H, -B_c.T @ Q, Q] if dual else [S @ H, -B_c.T @ Q])  # step 11
        y = Y @ w_m  # step 12
        dY, dH = Y - y[:, None], H - h[:, None]
        P_yy, P_xy = (dY * w_c) @ dY.T + R_h, (dH * w_c) @ dY.T
        K = P_xy @ np.linalg.inv(P_yy)  # step 13
        h, P_h = h + K @ (z_h - y), P_h - K @ P_yy @ K.T
        if dual:
            P_q = P_q + Q_q  # step 7
            K_q = P_q @ G_q.T @ np.linalg.inv(G_q @ P_q @ G_q.T + R_q)  # step 14
            q, P_q = q + K_q @ (z_q - G_q @ q), (np.eye(m) - K_q @ G_q) @ P_q
            if k % given.k_D == 0:  # steps 15–18
                z_h, z_q = np.r_[given.h_s, given.c_a, q], np.r_[given.q_s, flows(h)]
    return h, q if dual else flows(h)
