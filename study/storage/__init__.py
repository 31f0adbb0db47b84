"""The study folder, its lock and its index of trials."""
