"""From YAML and formulas to a validated study. Every refusal of a spec is made here."""

from lowfilt_study.spec.keys import json_schema
from lowfilt_study.spec.load import load_spec

__all__ = ["json_schema", "load_spec"]
