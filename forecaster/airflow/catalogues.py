"""The catalogues that one Airflow serves. Each has its own settings and its own pair of DAGs."""

import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path

from forecaster.config import PREFIX, Settings, from_file, load_settings
from forecaster.errors import SettingsError
from forecaster.text.messages import shown

log = logging.getLogger(__name__)
LISTING = f"{PREFIX}CATALOGUES"


@dataclass(frozen=True)
class Catalogue:
    """With no file it is the default catalogue, set by FORECASTER_CONFIG and the FORECASTER_ variables."""

    file: Path | None = None

    def named(self, name: str) -> str:
        return name if self.file is None else f"{name}_{re.sub(r'[^A-Za-z0-9_-]', '_', self.file.stem)}"

    @property
    def nightly_id(self) -> str:
        return self.named("forecaster_nightly")

    @property
    def weekly_id(self) -> str:
        return self.named("forecaster_weekly")

    def settings(self) -> Settings:
        """A listed file stands alone: the variables would give every catalogue the same source and warehouse."""
        if self.file is None:
            return _with_sound_schedules(load_settings())
        values = from_file(self.file)
        if "warehouse" not in values:
            raise SettingsError(f"{self.file}, listed in {LISTING}, has no `warehouse`. Give it one of its own.")
        return _with_sound_schedules(Settings.model_validate({}).changed(**values))


def _with_sound_schedules(settings: Settings) -> Settings:
    """Airflow would refuse the whole DAG file, and every other catalogue with it."""
    from croniter import croniter

    for name in ("nightly_schedule", "weekly_schedule"):
        cron = getattr(settings, name)
        try:
            if cron.lower() != "none":
                croniter("0 0 1 */3 *" if cron == "@quarterly" else cron).get_next()
        except ValueError:
            raise SettingsError(f"The setting {name} cannot be {shown(cron)}: give a cron line, or none.") from None
    return settings


def listed() -> list[Catalogue]:
    """The default catalogue is left out when there are others and nothing gives it a source."""
    names = (name.strip() for name in os.environ.get(LISTING, "").split(","))
    further = [Catalogue(Path(name).expanduser()) for name in names if name]
    if len({catalogue.nightly_id for catalogue in further}) < len(further):
        raise SettingsError(f"Two files in {LISTING} have the same name, which the DAG ids are made from. Rename one.")
    configured = any(os.environ.get(PREFIX + name) for name in ("CONFIG", "SOURCE"))
    return [Catalogue(), *further] if configured or not further else further


def catalogues() -> dict[str, Settings]:
    """The settings by nightly DAG id. A catalogue whose settings cannot be read does not take the others with it."""
    found = {}
    for catalogue in listed():
        try:
            found[catalogue.nightly_id] = catalogue.settings()
        except SettingsError as error:
            log.error("%s: %s", catalogue.nightly_id, error)
    return found


def catalogue_of(dag_id: str) -> Catalogue:
    for catalogue in listed():
        if dag_id in (catalogue.nightly_id, catalogue.weekly_id):
            return catalogue
    raise SettingsError(f"No catalogue has the DAG {dag_id} here. Give every Airflow process the same {LISTING}.")
