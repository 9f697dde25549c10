"""From a block's state and prediction to the stored tables."""
