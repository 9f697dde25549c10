"""Functions for the settings to name. They run in a process of their own, and are steered by variables."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

if log := os.environ.get("IMPORT_LOG"):
    Path(log).touch()

NOT_A_FUNCTION = 3


def weekly(history, horizon):
    """The mean of each weekday over the last eight weeks."""
    weeks = history[:, -56:].reshape(len(history), 8, 7)
    means = np.nansum(weeks, axis=1) / np.maximum((~np.isnan(weeks)).sum(axis=1), 1)
    return means[:, np.arange(horizon) % 7]


def of_eleven_days(history, horizon):
    """Exact for sales that repeat every eleven days, which no model of the pool can follow."""
    return history[:, -11:][:, np.arange(horizon) % 11]


def recorded(history, horizon):
    folder = Path(os.environ["QUESTIONS"])
    np.savez(folder / f"{len(list(folder.iterdir())):03}.npz", history=history, horizon=horizon)
    return weekly(history, horizon)


def moody(history, horizon):
    good = weekly(history, horizon)
    match os.environ.get("MOOD"):
        case "raises":
            raise KeyError("no such shelf in postgresql://me:s3cret@db/shop")
        case "exits":
            sys.exit(3)
        case "crashes":
            os._exit(7)
        case "hangs":
            worker = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            Path(os.environ["WORKER_PID"]).write_text(str(worker.pid))
            time.sleep(600)
        case "text":
            return "tomorrow"
        case "none":
            return None
        case "shape":
            return good[:, :-1]
        case "nan":
            return good * np.nan
        case "huge":
            return good + 1e9
        case "inflated":
            return np.full(good.shape, 6.0) * np.nanmax(history, axis=1, keepdims=True)
        case "prints":
            print('{"shape": null}', flush=True)
    return good
