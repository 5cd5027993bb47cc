"""Facts to findings. A rule is a pure function, and there is a module for each subject."""

from rillwatch_server._health.facts import Facts
from rillwatch_server._health.finding import Finding
from rillwatch_server._health.rules import battery, cameras, gauge, results, station, usable

_RULES = (
    station.twins,
    station.controller,
    station.clock,
    station.backlog,
    station.disk,
    station.problems,
    station.rejects,
    battery.battery,
    cameras.cameras,
    cameras.cards,
    cameras.settings,
    results.daily_missing,
    results.daily_failed,
    usable.unusable_days,
    results.set_aside,
    results.views,
    results.unannounced,
    results.targets,
    results.precision,
    results.erosion,
    gauge.gauge,
)

# One cause, one alert: while a kind on the right is found, that on the left is only its consequence.
_EXPLAINED_BY = {
    "backlog": {"battery", "disk"},
    "daily missing": {"controller", "clock"},
    "daily failed": {"camera", "card", "controller", "disk", "view", "unannounced"},
    "unusable": {"camera", "daily failed", "view", "unannounced", "target moved", "target lost"},
    "gauge dry": {"controller"},
    "target moved": {"unannounced"},
    "target lost": {"camera", "view"},
    "precision": {"camera", "settings", "view", "target moved", "target lost"},
}
# The same, where it is the same camera.
_SAME_CAMERA = {"card": {"camera"}, "view": {"camera", "settings", "unannounced"}}


def findings(facts: Facts) -> list[Finding]:
    """All that is wrong with a rig that is being heard. An alert that is open stays while its cause does."""
    found = [finding for rule in _RULES for finding in rule(facts)]
    # An alert that is about to close still explains what its cause has left behind.
    causes = {finding.cause for finding in found} | set(facts.open)
    kinds = {kind for kind, _ in causes}

    def explained(finding: Finding) -> bool:
        same = {
            (kind, subject)
            for kind in _SAME_CAMERA.get(finding.kind, ())
            for subject in (finding.subject, "")
        }
        return bool(kinds & _EXPLAINED_BY.get(finding.kind, set()) or causes & same)

    return [finding for finding in found if finding.cause in facts.open or not explained(finding)]
