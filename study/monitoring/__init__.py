"""Where a study stands: its status, its plan and the progress of a run."""
