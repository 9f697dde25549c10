"""The five steps of a night, a file each, and the jobs that are made of them.

    ingest → learn → advance (once per shard) → check → publish

`nightly.run_night` runs them in one process, and Airflow runs each as a task. This is where settings, the warehouse
and the engine meet. It imports neither Airflow nor the command line.
"""
