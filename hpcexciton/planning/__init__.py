"""All that comes before a run: the job, its gaps, and its memory and time."""
