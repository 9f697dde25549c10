"""A planner's own numbers, in place of the models'."""
