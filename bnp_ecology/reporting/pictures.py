"""A report's figures, with their captions, as text that a page can hold."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from bnp_ecology.models.formulas.smooths import only_in
from bnp_ecology.plots import (
    bounded,
    checks,
    effects,
    intervals,
    levels,
    maps,
    mixture,
    species,
    style,
    trajectories,
)
from bnp_ecology.reporting.findings import Findings
from bnp_ecology.reporting.refits import for_simulating
from bnp_ecology.results.community.coefficients import SpeciesCoefficients
from bnp_ecology.results.community.grid import SITE, SPECIES
from bnp_ecology.results.locations import surfaces_in_space


class Picture(NamedTuple):
    source: str
    caption: str


def _picture(
    draw: Callable[..., Any], caption: str, height: float = style.SIZE[1], panels: int = 1
) -> Picture:
    width = style.SIZE[0] if panels == 1 else maps.WIDTH
    figure, buffer = Figure((width, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots(1, panels, sharey=True))
    figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return Picture("data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption)


def of_comparison(findings: Findings) -> Picture:
    table = findings.comparison
    return _picture(
        partial(intervals.estimates, table), "The estimate under each model.", intervals.height_for(table)
    )


def of_courses(findings: Findings) -> list[Picture]:
    """The counts and derived quantities that run along the time of the hidden states."""
    main, process = findings.main, findings.specification.process
    return [
        _picture(
            partial(trajectories.trajectory, main.fit, name, model=main.model),
            f"{style.meaning(name, process)}: {derived.meaning}.",
        )
        for name, derived in (process.counted | process.derived).items()
        if derived.dim.removeprefix("later_") in process.latent[1][:1]
    ]


def of_effects(findings: Findings) -> list[Picture]:
    """A surface gets a map, in place of a figure for each coordinate."""
    main, surfaces = findings.main, surfaces_in_space(findings.specification)
    specification = findings.specification
    by_entry = [
        _picture(
            partial(effects.draw_by_entry, findings.main.posterior, name),
            f"{style.meaning(name)} by {specification.dims_of(name)[0]}.",
        )
        for name in effects.only_by_entry(specification)
    ]
    return (
        by_entry
        + [
            _picture(
                partial(effects.effect, findings.main.fit, covariate, parameter, model=findings.main.model),
                f"{style.meaning(parameter)} by {covariate}."
                + " Open symbols are not identified: do not report them."
                * (parameter in findings.unidentified),
                effects.height_for(predictor, covariate),
            )
            for parameter, predictor in findings.specification.predictors.items()
            for covariate in predictor.design.frame
            if covariate
            not in only_in(predictor.design, [each for each in predictor.smooths if each in surfaces])
            and not (findings.has_species and covariate in (SPECIES, SITE))
        ]
        + [
            _picture(
                partial(
                    maps.map,
                    main.fit,
                    each.name,
                    coordinates=each.variables,
                    degrees=each.projection.is_used,
                    model=main.model,
                    progressbar=False,
                ),
                f"What {each.term.text} adds to the rest of its formula, and how uncertain that is.",
                maps.height_for(0.8),
                panels=2,
            )
            for each in surfaces
        ]
    )


def of_species(findings: Findings) -> list[Picture]:
    """By rank where they are too many to name, so that the page stays short."""
    names = list(findings.specification.parameters) * findings.has_species
    return [
        _picture(
            partial(species.draw_species_effects, found, term),
            f"Each species' own coefficient in {found.name}: {term}.",
            levels.height_for(list(found.species)),
        )
        for found in (SpeciesCoefficients(findings.main.posterior, name) for name in names)
        for term in found.terms
    ]


def of_detection(findings: Findings) -> list[Picture]:
    noun, captions = findings.specification.data.unit_noun, {}
    if findings.detection_varies:
        captions[mixture.draw_detection] = (
            f"How detection is spread over the {noun}s. A single step would mean that all are alike."
        )
    if findings.detection_varies and findings.has_headline:
        captions[mixture.draw_ridge] = (
            "Each point is one answer that the data allow. "
            "The harder detection is, the more must have been missed."
        )
    if findings.specification.form.group_count:
        captions[mixture.draw_n_groups] = (
            "How many groups the model uses to describe that spread. "
            f"Small extra groups come cheaply, so this is not a count of kinds of {noun}."
        )
    return [_picture(partial(draw, findings.main.posterior), caption) for draw, caption in captions.items()]


def of_bounds(findings: Findings) -> Picture:
    return _picture(
        partial(bounded.draw_bounded_estimate, findings.main.posterior),
        "The looser the bound, the more of the interval comes from the prior.",
    )


def of_checks(findings: Findings) -> Picture:
    return _picture(
        partial(checks.draw_predictive_check, for_simulating(findings.main.posterior)),
        "The observed numbers should mostly fall within the predicted ranges.",
    )


def of_sensitivity(findings: Findings) -> Picture | None:
    if (table := findings.sensitivity) is None:
        return None
    return _picture(
        partial(intervals.sensitivity, table),
        "The shaded band is the interval as fitted.",
        intervals.height_for(table),
    )
