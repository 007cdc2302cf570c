"""Decide which calibrations of one record have evidences that can be compared.

The evidence is the probability density of the observations under a model and its prior. Two evidences can be compared
only if both are densities of the very same observations.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from hydrojax.files import fingerprint
from hydrojax.residuals.observed import Observed
from hydrojax.results.result import Result

_EVIDENCE_DIAGNOSTICS = ("log_evidence", "log_evidence_error")


class ComparableEvidences(NamedTuple):
    """The evidences that a comparison shows, and why it shows no others.

    Attributes:
        by_label: the `log_evidence` and the `log_evidence_error` of each run that can be compared.
        warnings: a sentence for each other run that has an evidence, which says why it is left out.
    """

    by_label: dict[str, dict[str, float]]
    warnings: list[str]


class _EvidenceBasis(NamedTuple):
    """What an evidence is a density of. Runs with equal bases can be compared.

    Attributes:
        observations: how many flows enter the density.
        checksum: of which steps those are, and of the transform if any flow is zero.
    """

    observations: int
    checksum: str


def _is_density(result: Result, observed: Observed) -> bool:
    """Tell whether the result's likelihood is a probability density of the flows themselves."""
    name = result.settings["criterion"]["name"]
    options = result.settings["criterion"]["options"]
    if name == "bsl" and options["spectrum"]["name"] != "ar":
        has_gaps = not observed.mask.all()  # With gaps it is a quasi-likelihood.
        return options["spectrum"]["name"] != "power_law" and not has_gaps
    return name in ("btl", "bsl", "generalized") and options.get("censor") is None


def _counted_steps(result: Result, observed: Observed) -> Bool[np.ndarray, " time"]:
    """Find the steps whose flows enter the density.

    Some likelihoods use the first flows of the record, and those after each gap, only to start their errors anew.
    """
    criterion = result.settings["criterion"]
    if criterion["name"] == "generalized":
        flows_to_start = 1
    elif criterion["options"].get("truncated"):
        flows_to_start = criterion["options"]["order"]
    else:
        flows_to_start = 0
    return np.asarray(observed.mask & (observed.run >= flows_to_start))


def _basis_of(result: Result) -> _EvidenceBasis | None:
    """Find what the result's evidence is a density of, or give None if it is not a density of the flows."""
    observed = Observed.of(result._window().flow(result.data))
    if not _is_density(result, observed):
        return None
    counted = _counted_steps(result, observed)
    # The density of a zero flow rests on a convention, which differs between transforms.
    has_zero_flow = (observed.values == 0).any()
    convention = result.settings["criterion"]["options"]["transform"] if has_zero_flow else None
    return _EvidenceBasis(int(counted.sum()), fingerprint([counted, convention]))


def _why_not_comparable(basis: _EvidenceBasis, kept_basis: _EvidenceBasis, kept_label: str) -> str:
    """Say how a run's `basis` differs from that of the runs that are kept, one of which has the `kept_label`."""
    if basis.observations == kept_basis.observations:
        return f"the record has zero flows, and its transform is not that of {kept_label}"
    return f"it counts {basis.observations:,} observations, and {kept_label} counts {kept_basis.observations:,}"


def comparable_evidences(results: Mapping[str, Result]) -> ComparableEvidences:
    """Keep the evidences of the largest group of runs whose likelihoods are densities of the same observations.

    Of two groups with equally many runs, that with more observations is kept.
    """
    groups: dict[_EvidenceBasis, list[str]] = {}
    reasons_left_out = {}
    for label, result in results.items():
        if "log_evidence" not in result.diagnostics:
            continue
        basis = _basis_of(result)
        if basis is None:
            reasons_left_out[label] = "its likelihood is not a density of the flows"
        else:
            groups.setdefault(basis, []).append(label)

    evidences = {}
    if groups:
        kept_basis = max(groups, key=lambda basis: (len(groups[basis]), basis.observations))
        kept_labels = groups.pop(kept_basis)
        for label in kept_labels:
            evidences[label] = {name: results[label].diagnostics[name] for name in _EVIDENCE_DIAGNOSTICS}
        for other_basis, labels in groups.items():
            reasons_left_out |= dict.fromkeys(labels, _why_not_comparable(other_basis, kept_basis, kept_labels[0]))
    warnings = [f"The evidence of {label} is left out: {reason}." for label, reason in reasons_left_out.items()]
    return ComparableEvidences(evidences, warnings)
