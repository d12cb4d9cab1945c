"""From readings to heads and flows everywhere.

An estimator is a module with a frozen `Settings` dataclass and
`run(network, readings, reference, settings, progress) -> Estimate`, and a line in this table.
"""

from engine.methods import Method

DEFAULT_ESTIMATOR = "map"
ESTIMATORS = {
    method.name: method
    for method in (
        Method(
            "map",
            "Most probable state (MAP)",
            "Fits the whole hydraulic model to every sensor, and gives error bars.",
            "engine.estimators.most_probable",
            uses=("pressures", "levels", "demands", "flows"),
        ),
        Method(
            "gsi",
            "Graph interpolation (GSI)",
            "Draws the smoothest heads through the loggers, from pipe lengths alone.",
            "engine.estimators.gsi",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "aw-gsi",
            "Hydraulically weighted interpolation (AW-GSI)",
            "Spreads each logger's change since the reference period along the pipes that conduct best.",
            "engine.estimators.aw_gsi",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "kf",
            "Kalman filter (KF)",
            "Refines the interpolated heads by turns of smoothing and correcting to the loggers.",
            "engine.estimators.kf",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "ukf",
            "Kalman filter with customer meters (UKF)",
            "The Kalman filter, also balancing the flows at each node that has a customer meter (AMR).",
            "engine.estimators.ukf",
            uses=("pressures", "levels", "demands"),
            from_paper=True,
        ),
        Method(
            "d-ukf",
            "Kalman filters for heads and flows (Dual UKF)",
            "The UKF beside a second filter for the flows, which takes in the flow meters.",
            "engine.estimators.dual_ukf",
            uses=("pressures", "levels", "demands", "flows"),
            from_paper=True,
        ),
    )
}
