"""Labelled seizures, in the files that corpora and people keep them in."""
