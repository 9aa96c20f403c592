"""The verbs that work on any fit."""
