"""Write forecaster/numerics/signatures.jsonl: the kernels that the demo and a weekly run call from Python.

uv run scripts/list_kernels.py
"""

import json
import tempfile
from collections import defaultdict
from datetime import date

from numba import types
from numba.core.dispatcher import Dispatcher

import forecaster
from forecaster.config import load_settings
from forecaster.numerics.compiling import SIGNATURES


def written(kind: types.Type) -> str | list:
    if isinstance(kind, types.BaseTuple):
        own = getattr(kind, "instance_class", tuple)
        return [f"{own.__module__}:{own.__name__}", *map(written, kind)]
    if isinstance(kind, types.Array):
        return f"{written(kind.dtype)} {kind.ndim} {kind.layout}{'' if kind.mutable else ' fixed'}"
    return "boolean" if kind == types.boolean else str(kind)


def called() -> dict[str, list]:
    found = defaultdict(list)
    usual = Dispatcher._compile_for_args

    def noted(dispatcher: Dispatcher, *arguments: object) -> object:
        name = f"{dispatcher.py_func.__module__}:{dispatcher.py_func.__name__}"
        signature = [written(dispatcher.typeof_pyval(argument)) for argument in arguments]
        found[name] += [signature] * (signature not in found[name])
        return usual(dispatcher, *arguments)

    Dispatcher._compile_for_args = noted
    from forecaster.jobs.demo import made_up_sales, run_demo

    with tempfile.TemporaryDirectory() as folder:
        run_demo(load_settings(warehouse=folder, threads=1))
    forecaster.forecast(made_up_sales(date.today()), period="week")
    return found


if __name__ == "__main__":
    SIGNATURES.write_text("".join(f"{json.dumps(entry)}\n" for entry in called().items()), "utf-8")
