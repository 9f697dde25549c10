"""A night: `steps.py` lists its steps, which have a file each. Here the settings, the warehouse and the engine meet."""
