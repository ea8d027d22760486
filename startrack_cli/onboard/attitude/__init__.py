"""Stars in, attitude out.

`fit` weighs the stars and gives the covariance. Each other method has
`estimate(camera_vectors, icrs_vectors, weights)`, which returns the camera-to-ICRS matrix.
"""

from startrack_cli.onboard.methods import MethodTable

ESTIMATORS = (
    *("q-method", "svd", "quest", "esoq1", "esoq2", "esoq1.1", "esoq2.1"),
    *("euler-q", "mixed", "plate"),
)
METHODS = MethodTable(__name__, "fit", ("fit", *ESTIMATORS))
