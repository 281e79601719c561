"""The stages of a run. Each lists its tasks, and says how to compute one."""
