"""What every process needs from its machine: retries of disks and networks, thread limits and start-up.

It knows nothing of sales or forecasts.
"""
