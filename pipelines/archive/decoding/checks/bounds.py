"""Values that are impossible in their units. Decoding tests every field; this is a preview."""

from contextlib import suppress

import numpy as np

from ...planning.recipe import Plan
from ...readers.records import BadSample, Scan
from ..forecast import Decoder, Forecast, Impossible, OpenFiles


def check(planned: Plan, context: Scan) -> None:
    """On the lowest level of each quantity of the first forecast."""
    recipe, held = planned.recipe, planned.held[0][0]
    sound = []
    for quantity in recipe.routes.inputs:
        index, levels = recipe.indices(quantity)[-1], held.holdings[quantity]
        place = levels[None if None in levels else recipe.levels[index].value][0]
        forecast = Forecast(held.run.moment, {quantity: {index: place}})
        with OpenFiles() as files, np.errstate(all="ignore"), suppress(BadSample):
            try:
                Decoder(forecast, recipe, files, allow_missing=True).read(quantity, [index])
                sound.append(place.stack.name)
            except Impossible as error:
                is_skipped = context.settings.skip_bad
                context.report("units", "warning" if is_skipped else "refused", str(error))
    if sound:
        context.report("units", "passed", f"The values of {', '.join(sound)} are possible.")
