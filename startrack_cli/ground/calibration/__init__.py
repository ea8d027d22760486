"""Camera calibration from identified stars. A method is one module with a `fit` function."""

from collections.abc import Callable

from startrack_cli.ground.calibration import bundle, starnav3
from startrack_cli.ground.calibration.lens import LensFit, Unknowns
from startrack_cli.ground.calibration.sightings import Sightings

Method = Callable[[Sightings, Unknowns], LensFit]
METHODS: dict[str, Method] = {"bundle": bundle.fit, "starnav3": starnav3.fit}
