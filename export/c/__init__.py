"""Estimators as C99. Each module here fills the template of the same name."""
