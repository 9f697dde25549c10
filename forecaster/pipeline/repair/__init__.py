"""The operator's commands that mend a warehouse: `doctor` and `withdraw`. Both commit to the live warehouse."""
