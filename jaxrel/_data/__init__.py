"""The samples and the sampling plans that users give."""
