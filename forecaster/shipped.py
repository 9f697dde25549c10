"""Where `sql/` and `dags/` are: inside an installed package, or beside it in a checkout."""

from pathlib import Path


def shipped(name: str) -> Path:
    package = Path(__file__).resolve().parent
    inside = package / "_shipped" / name
    return inside if inside.is_dir() else package.parent / name
