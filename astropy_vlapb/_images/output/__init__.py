"""Writing files, so that a failure never leaves a partial one or harms an input."""
