"""What planners and buyers give and get. Each folder has a feature's table, its mathematics and its output."""
