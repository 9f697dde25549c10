"""A perceptron with one hidden layer of softsign units, trained by Adam on squared error. Inputs are standardised."""

import numpy as np

from forecaster.numerics.kernels import kernel

BATCH = 32
RATE = 0.02
DECAY = 1e-3


@kernel(fastmath={"reassoc"}, error_model="numpy")
def _forward(first: np.ndarray, second: np.ndarray, x: np.ndarray, hidden: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(first)):
        total = first[j, -1]
        for i in range(len(x)):
            total += first[j, i] * x[i]
        hidden[j] = total / (1 + abs(total))
    for o in range(len(second)):
        total = second[o, -1]
        for j in range(len(hidden)):
            total += second[o, j] * hidden[j]
        out[o] = total


@kernel()
def _adam(weights: np.ndarray, sums: np.ndarray, cases: int, rate: float, turn: int) -> None:
    """`sums` [3, *weights.shape] holds the summed gradient, which is cleared, and its two running moments."""
    size = rate * np.sqrt(1 - 0.99**turn) / (1 - 0.9**turn)
    for a in range(weights.shape[0]):
        for b in range(weights.shape[1]):
            gradient = sums[0, a, b] / cases + DECAY * weights[a, b]
            sums[0, a, b] = 0.0
            sums[1, a, b] += 0.1 * (gradient - sums[1, a, b])
            sums[2, a, b] += 0.01 * (gradient**2 - sums[2, a, b])
            weights[a, b] -= size * sums[1, a, b] / (np.sqrt(sums[2, a, b]) + 1e-8)


@kernel(fastmath={"reassoc"})
def fit(x: np.ndarray, y: np.ndarray, first: np.ndarray, second: np.ndarray, epochs: int) -> None:
    """Learn y [cases, o] from x [cases, k], into the layers first [units, k + 1] and second [o, units + 1]."""
    cases, k = x.shape
    units = len(first)
    outputs = len(second)
    np.random.seed(0)  # numba's own generator, which is private to the thread
    for j in range(units):
        for i in range(k + 1):
            first[j, i] = (2 * np.random.random() - 1) * np.sqrt(3 / k)
    second.fill(0.0)
    first_sums = np.zeros((3, units, k + 1))
    second_sums = np.zeros((3, outputs, units + 1))
    hidden = np.empty(units)
    out = np.empty(outputs)
    turns = epochs * max(cases // BATCH, 8)
    for turn in range(turns):
        for _ in range(BATCH):
            case = int(np.random.random() * cases)
            _forward(first, second, x[case], hidden, out)
            for o in range(outputs):
                out[o] -= y[case, o]
                second_sums[0, o, units] += out[o]
            for j in range(units):
                blame = 0.0
                for o in range(outputs):
                    blame += out[o] * second[o, j]
                    second_sums[0, o, j] += out[o] * hidden[j]
                blame *= (1 - abs(hidden[j])) ** 2
                for i in range(k):
                    first_sums[0, j, i] += blame * x[case, i]
                first_sums[0, j, k] += blame
        _adam(first, first_sums, BATCH, RATE * (1 - turn / turns), turn + 1)
        _adam(second, second_sums, BATCH, RATE * (1 - turn / turns), turn + 1)


@kernel()
def predict(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    out = np.empty((len(x), len(second)))
    hidden = np.empty(len(first))
    for case in range(len(x)):
        _forward(first, second, x[case], hidden, out[case])
    return out
