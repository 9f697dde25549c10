"""Small pools with a stateless model in them."""

import numpy as np

from tests.shop import LIGHT, table, view

ELEVEN = np.array([5, 40, 12, 3, 25, 60, 8, 18, 2, 33, 50])
IN_ELEVENS = table(a=np.resize(ELEVEN, 200), b=np.resize(3 * ELEVEN[::-1], 200))


def with_model(name="own", warm_up_days=28, **options):
    return LIGHT | {"warm_up_days": warm_up_days, "models": [*LIGHT["models"], name], "model_options": {name: options}}


def with_function(name, **options):
    return with_model(kind="function", function=f"tests.stateless.functions:{name}", **options)


def latest(folder, name):
    """The view `weights` also has the earlier nights."""
    rows = view(folder, name)
    return rows[rows.as_of == rows.as_of.max()]
