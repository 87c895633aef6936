"""A model of g, learnt from its runs and solved at no further run."""
