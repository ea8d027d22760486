"""From V to a sensor's own magnitudes, taking each star as a black body: Liebe (1993)."""

from dataclasses import dataclass, replace

import numpy as np

from startrack_cli.core.arrays import Floats
from startrack_cli.core.catalog import Catalog
from startrack_cli.core.errors import StartrackError

SECOND_RADIATION_NM_K = 1.438777e7  # h c / k
COLOUR_RANGE = (-0.4, 2.5)  # B-V of real stars; the temperature formula has a pole at -0.67
COLOUR_STEPS = 59  # 0.05 apart: the correction is nearly a straight line
WAVELENGTH_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Response:
    """The share of photons counted, on any scale: straight between its points, zero beyond."""

    wavelength_nm: Floats  # ascending
    efficiency: Floats


# Johnson's V as Bessell (1990) tabulates it. That is a response to energy, hence the division.
_V_NM = np.arange(470.0, 701.0, 10.0)
_V_PER_MILLE = np.concatenate(
    [
        [0, 30, 163, 458, 780, 967, 1000, 973, 898, 792, 684, 574],
        [461, 359, 270, 197, 135, 81, 45, 25, 17, 13, 9, 0],
    ]
)
V_BAND = Response(_V_NM, _V_PER_MILLE / _V_NM)


def with_sensor_magnitudes(catalog: Catalog, response: Response) -> Catalog:
    """A star with no colour is given the median of the others."""
    known = np.isfinite(catalog.b_minus_v)
    if not known.any():
        raise StartrackError(
            f"{catalog.name}: has no B-V colours, which --response needs; "
            "add a B-V column, or leave out --response"
        )
    colours = np.where(known, catalog.b_minus_v, np.median(catalog.b_minus_v[known]))
    return replace(catalog, mag=catalog.mag + sensor_minus_v(colours, response))


def sensor_minus_v(b_minus_v: Floats, response: Response) -> Floats:
    """Liebe's ratio of sums, in magnitudes. His constant is set so that colour 0 keeps its V."""
    colours = np.linspace(*COLOUR_RANGE, COLOUR_STEPS)
    kelvin = temperature_k(colours)
    shift = -2.5 * np.log10(_photons(kelvin, response) / _photons(kelvin, V_BAND))
    relative: Floats = np.interp(b_minus_v, colours, shift - np.interp(0.0, colours, shift))
    return relative


def temperature_k(b_minus_v: Floats) -> Floats:
    """Of the black body with that colour, by Ballesteros's formula."""
    return 4600 * (1 / (0.92 * b_minus_v + 1.7) + 1 / (0.92 * b_minus_v + 0.62))


def _photons(kelvin: Floats, response: Response) -> Floats:
    """Planck's law in photons, through the response, on an arbitrary scale."""
    first_nm, last_nm = response.wavelength_nm[[0, -1]]
    nm = np.union1d(np.linspace(first_nm, last_nm, WAVELENGTH_STEPS), response.wavelength_nm)
    spectra = nm**-4 / np.expm1(SECOND_RADIATION_NM_K / nm / kelvin[:, None])
    counted: Floats = spectra @ (
        np.interp(nm, response.wavelength_nm, response.efficiency) * np.gradient(nm)
    )
    return counted
