"""The coefficients of the Rosenbrock W-method ROS34PW2 (Rang and Angermann, 2005).

For M y' = f(t, y), with a diagonal M of ones and zeros, each of the four stages of a step of length h solves

    (M / (GAMMA h) - J) k_i = f(t + TIMES_i h, y + sum STAGES_ij k_j) + M sum COUPLING_ij k_j / h + DRIFTS_i h df/dt.

The step ends at y + sum ADVANCE_j k_j. This is the form of Hairer and Wanner (1996, section IV.7), which needs no
product with J. The method is L-stable and stiffly accurate, and keeps its order of three when J is only near the
Jacobian. An embedded formula of order two estimates the error.
"""

import numpy as np

GAMMA = 4.3586652150845900e-01
_ALPHA = np.zeros((4, 4))
_ALPHA[1, :1] = 8.7173304301691801e-01
_ALPHA[2, :2] = 8.4457060015369423e-01, -1.1299064236484185e-01
_ALPHA[3, :3] = 0, 0, 1
_GAMMAS = GAMMA * np.eye(4)
_GAMMAS[1, :1] = -8.7173304301691801e-01
_GAMMAS[2, :2] = -9.0338057013044082e-01, 5.4180672388095326e-02
_GAMMAS[3, :3] = 2.4212380706095346e-01, -1.2232505839045147e00, 5.4526025533510214e-01
WEIGHTS = np.array([2.4212380706095346e-01, -1.2232505839045147e00, 1.5452602553351020e00, GAMMA])
_EMBEDDED = np.array([3.7810903145369372e-01, -9.6042292212423178e-02, 0.5, 2.1793326075422950e-01])

_INVERSE = np.linalg.inv(_GAMMAS)
TIMES, DRIFTS = _ALPHA.sum(axis=1), _GAMMAS.sum(axis=1)
STAGES, COUPLING = np.tril(_ALPHA @ _INVERSE, -1), -np.tril(_INVERSE, -1)
ADVANCE, ERROR = WEIGHTS @ _INVERSE, (WEIGHTS - _EMBEDDED) @ _INVERSE

# At the share s of a step, the solution is y + sum s^(i + 1) DENSE_ij k_j. These conditions give that interpolant order
# three with the true Jacobian, and order two with any other and in the algebraic unknowns.
_CONDITIONS = np.array([np.ones(4), TIMES, TIMES**2, DRIFTS])
DENSE = np.linalg.solve(_CONDITIONS, np.eye(4, 3) / [1, 2, 3]).T @ _INVERSE
