"""A sample as compiled code takes it, and what is computed from one."""
