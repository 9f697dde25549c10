"""What may warn about a run or block it. Each check takes figures and gives alerts.

It writes nothing: `pipeline.check` gathers the figures, and acts on the alerts.
"""
