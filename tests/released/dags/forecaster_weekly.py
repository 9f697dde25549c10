"""
### Weekly re-evaluation of θ and λ

θ is how fast the weights forget old errors, and λ is how much they resist change. New values apply from the next
night, and only when they beat the present ones by more than the noise. It is safe beside a nightly run.

`forecaster tune --pin` holds the values, and `forecaster tune --revert` goes back to the ones before.
"""

from airflow.sdk import DAG

from forecaster.airflow import tasks
from forecaster.airflow.catalogues import listed
from forecaster.airflow.options import weekly_options

for catalogue in listed():
    with DAG(catalogue.weekly_id, doc_md=__doc__, **weekly_options(catalogue)) as dag:
        tasks.tune()
