"""The `Model` that users hold, the `JointModel` within it, and the parameters and samples that it takes."""
