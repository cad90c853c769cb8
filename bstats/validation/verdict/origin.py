"""How a B was made, so that advice names only what is possible and not yet in use."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from bstats.formats.b_file import figures_of, notes_of, settings_of
from bstats.summary import is_one_ensemble

_CALIBRATED = "Calibrated against innovations"


@dataclass(frozen=True)
class Origin:
    """A B that was not `estimated` is imported or prescribed."""

    model: str
    settings: dict[str, Any]
    estimated: bool
    calibrated: bool
    one_ensemble: bool

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Origin":
        return cls(
            dataset.attrs["model"],
            settings_of(dataset),
            estimated=bool(figures_of(dataset, "sample_std")),
            calibrated=any(note.startswith(_CALIBRATED) for note in notes_of(dataset)),
            one_ensemble=is_one_ensemble(dataset),
        )

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.get("options") or {}

    def other_models(self, *models: str) -> list[str]:
        return [f"`--model {model}`" for model in models if model != self.model]

    def other_options(self, **values: Any) -> list[str]:
        """Those of these options that the model has, and that were set to something else.

        One that the model was left to decide on may be in use, and so is left out.
        """
        return [
            f"`--option {name}={str(value).lower()}`"
            for name, value in values.items()
            if self.options.get(name) not in (None, value)
        ]


def either(cures: list[str], otherwise: str = "another model") -> str:
    *others, last = cures or [otherwise]
    return f"{', '.join(others)} or {last}" if others else last
