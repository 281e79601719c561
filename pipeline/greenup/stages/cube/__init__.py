"""The cube as something that outlives its granules: what it holds, and how that changes."""
