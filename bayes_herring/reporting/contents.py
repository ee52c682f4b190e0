"""Where each figure of a fit goes in its report. They are named, since Matplotlib loads slowly."""

SUMMARY, DATA, MODEL, FIT = "Summary", "Data", "Model and priors", "Fit to the data"
ESTIMATES, POINTS, ADVICE, DIAGNOSTICS = "Estimates", "Reference points", "Advice", "Diagnostics"

SECTIONS: dict[str, tuple[str, ...]] = {
    SUMMARY: ("biomass", "summary"),
    DATA: ("ages", "covariates", "consistency", "analysis_of_variance"),
    MODEL: ("prior_posterior",),
    FIT: (
        *("index_fit", "yield_fit", "index_at_age_fit", "quantile_residuals", "age_residuals"),
        *("catch_at_age_residuals", "index_at_age_residuals"),
    ),
    ESTIMATES: (
        *("prefishery_biomass", "recruitment", "fishing_mortality", "fishing_mortality_at_age"),
        *("natural_mortality", "survival", "apparent_survival", "maturity", "selectivity"),
        *("survival_deviations", "catchability_at_age", "productivity"),
    ),
    POINTS: ("stock_recruit",),
    ADVICE: ("harvest_rule", "f_multiples", "forecast"),
    DIAGNOSTICS: ("predictive_checks", "trace", "rank", "pairs"),
}
# Few readers need these, so they open on a click.
FOLDED = {
    *("ages", "covariates", "consistency", "analysis_of_variance", "survival", "productivity"),
    *("catchability_at_age", "forecast", "trace", "rank", "pairs"),
}
# Residuals that the quantile residuals stand for, with the kind of data of each.
RESIDUALS = {
    "age_residuals": "ages",
    "catch_at_age_residuals": "catch_at_age",
    "index_at_age_residuals": "index_at_age",
}
