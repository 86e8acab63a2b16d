"""The front for one data set: fit it, estimate R, test the fit and compare families."""
