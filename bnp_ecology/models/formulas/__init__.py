"""Regression on covariates: from a formula's text to a linear predictor."""
