"""What users call. Each operation plans with ``_planning`` and runs on ``_engine``."""
