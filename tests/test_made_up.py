from datetime import date

from forecaster.jobs.demo import made_up_sales


def test_past_days_stay_the_same_as_the_demo_grows():
    before, after = (made_up_sales(last).to_pandas().dropna() for last in (date(2026, 12, 31), date(2027, 3, 1)))
    assert len(before) > 30_000 and len(before.merge(after)) == len(before)
