"""What can be known before the run, from a few cheap paths of the signal alone.

Nothing here looks at the filters, the seed or the number of paths, so none of them moves the step.
"""
