"""Analysis of recordings, one or many, here or on a cluster."""
