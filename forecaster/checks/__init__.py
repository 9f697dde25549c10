"""What may warn about a run or block it. Each check takes figures and gives alerts.

It writes nothing: `night/check.py` gathers the figures, and acts on the alerts.
"""
