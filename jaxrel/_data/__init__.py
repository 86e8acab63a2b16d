"""Samples and plans as users give them, a sample as the core takes it, and the schemes by which it is drawn."""
