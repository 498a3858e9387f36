"""Measured logs as people save them. docs/logs.md lists the forms."""
