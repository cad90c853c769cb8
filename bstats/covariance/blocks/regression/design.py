"""What is regressed on what: all that the fit and the residuals need to know of the block."""

from dataclasses import dataclass

from bstats.covariance.core.block import Block
from bstats.covariance.core.least_squares import Regularisation
from bstats.covariance.core.statistics import Bins, Product
from bstats.variables import Array


@dataclass(frozen=True, eq=False)
class Design(Block):
    """The settings of `Regression`, which describes them."""

    targets: tuple[str, ...]
    predictors: tuple[str, ...]
    column: bool = True
    bins: Bins = "domain"
    smoothing: float = 0.0
    band_width: float = 0.0
    regularisation: Regularisation = "ridge"
    strength: float | tuple[float, ...] | None = None
    weighted: bool = True
    tapered: bool = False
    reach: float = 0.0

    @property
    def has_matrices(self) -> bool:
        """Whether the coefficients have an axis for the levels of the predictor."""
        levels = {self.space.levels_of(name) for name in self.targets + self.predictors}
        return self.column or len(levels) > 1

    def coefficients(self, target: str, predictor: str) -> Array:
        """(bins, target levels, predictor levels), or (bins, levels) unless `has_matrices`."""
        values = self.values(f"{target}_on_{predictor}")
        return values[None] if self.bins == "domain" else values

    def product(self, first: str, second: str, column: bool) -> Product:
        return Product(first, second, self.bins, column, self.weighted)

    def variance(self, name: str) -> Product:
        return self.product(name, name, column=False)
