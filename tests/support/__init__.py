"""Servers, stand-ins and helpers for the end-to-end suites."""

from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
