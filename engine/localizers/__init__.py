"""From estimates and readings to the pipes to survey."""

from engine.methods import Method

DEFAULT_LOCALIZER = "likelihood"
LOCALIZERS = {
    method.name: method
    for method in (
        Method(
            "likelihood",
            "Most probable pipe (likelihood)",
            "Calibrates the model on the reference period, then asks which leak explains the change.",
            "engine.localizers.likelihood",
        ),
        Method(
            "lcsm",
            "Largest head drop (LCSM)",
            "Scores the nodes whose estimated head fell most. It names a place even when nothing leaks.",
            "engine.localizers.lcsm",
            from_paper=True,
        ),
    )
}
