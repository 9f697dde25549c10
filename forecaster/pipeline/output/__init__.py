"""From a block's state and prediction to the rows of its tables. It builds Arrow tables, and writes nothing."""
