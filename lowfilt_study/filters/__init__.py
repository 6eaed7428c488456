"""The filter kinds. A new one is one file and one line here."""

from lowfilt_study.filters.base import Filter

KINDS: dict[str, type[Filter]] = {}
