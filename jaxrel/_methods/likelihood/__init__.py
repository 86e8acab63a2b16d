"""The maximum-likelihood estimate and its intervals."""
