"""Planning a test: the precision to expect, the sample size, the best scheme, and demonstration tests."""
