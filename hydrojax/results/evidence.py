"""Which calibrations of one record have evidences that can be compared."""

from collections.abc import Mapping

import numpy as np

from hydrojax.files import fingerprint
from hydrojax.residuals.observed import Observed
from hydrojax.results.result import Result

_FIGURES = ("log_evidence", "log_evidence_error")


def _is_density(result: Result, observed: Observed) -> bool:
    """Whether the likelihood is a probability density of the flows themselves."""
    name, options = result.settings["criterion"]["name"], result.settings["criterion"]["options"]
    if name == "bsl" and (spectrum := options["spectrum"]["name"]) != "ar":
        return spectrum != "power_law" and bool(observed.mask.all())  # With gaps it is a quasi-likelihood.
    return name in ("btl", "bsl", "generalized") and options.get("censor") is None


def _counted(result: Result, observed: Observed) -> np.ndarray:
    """The steps whose flows enter the density. Some likelihoods spend the first after each gap on starting anew."""
    name, options = result.settings["criterion"]["name"], result.settings["criterion"]["options"]
    spent = 1 if name == "generalized" else options["order"] if options.get("truncated") else 0
    return observed.mask & (observed.run >= spent)


def comparable_evidences(results: Mapping[str, Result]) -> tuple[dict[str, dict[str, float]], list[str]]:
    """The evidences of the largest group of runs that are densities of the same observations, by label.

    Also returns a sentence for each other run that has an evidence, which says why it is left out.
    """
    groups: dict[tuple[int, str], list[str]] = {}
    reasons = {}
    for label, result in results.items():
        if "log_evidence" not in result.diagnostics:
            continue
        observed = Observed.of(result._window().flow(result.data))
        if not _is_density(result, observed):
            reasons[label] = "its likelihood is not a density of the flows"
            continue
        counted = _counted(result, observed)
        # The density of a zero flow rests on a convention, which differs between transforms.
        convention = result.settings["criterion"]["options"]["transform"] if (observed.values == 0).any() else None
        groups.setdefault((int(counted.sum()), fingerprint([counted, convention])), []).append(label)
    chosen = max(groups, key=lambda key: (len(groups[key]), key[0]), default=(0, ""))
    kept = groups.pop(chosen, [])
    for (count, _), labels in groups.items():
        reason = f"it counts {count:,} observations, and {kept[0]} counts {chosen[0]:,}"
        if count == chosen[0]:
            reason = f"the record has zero flows, and its transform is not that of {kept[0]}"
        reasons |= dict.fromkeys(labels, reason)
    evidences = {label: {name: results[label].diagnostics[name] for name in _FIGURES} for label in kept}
    return evidences, [f"The evidence of {label} is left out: {reason}." for label, reason in reasons.items()]
