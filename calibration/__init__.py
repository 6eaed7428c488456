"""Random problems with exact answers, on which lowfilt's verdicts are counted."""
