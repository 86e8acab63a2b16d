"""Methods that choose the parameters by a criterion other than the likelihood, and take R there."""
