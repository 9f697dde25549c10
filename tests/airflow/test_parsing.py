def test_the_dags_parse_alone_and_side_by_side(unconfigured, tmp_path):
    (tmp_path / "north.toml").write_text('warehouse = "n"\ntimezone = "Europe/Rome"\nnightly_schedule = "30 4 * * *"')
    (tmp_path / "broken one.toml").write_text("warehouse = ")
    (tmp_path / "cron.toml").write_text('warehouse = "c"\nnightly_schedule = "61 25 * *"')
    listing = {"FORECASTER_CATALOGUES": f"{tmp_path}/north.toml, {tmp_path}/broken one.toml, {tmp_path}/cron.toml"}

    alone, several = unconfigured.script("parse", [{}, listing])

    assert (alone["errors"], alone["heavy"]) == ({}, [])
    assert set(alone["dags"]) == {"forecaster_nightly", "forecaster_weekly"}
    assert all(dag["documented"] and dag["guarded"] and dag["max_active_runs"] == 1 for dag in alone["dags"].values())
    nightly = alone["dags"]["forecaster_nightly"]
    assert nightly["params"] == ["as_of", "publish_anyway", "read_all", "rerun"]
    assert nightly["assets"] == ["forecaster_forecasts"]
    assert nightly["links"] == ["Forecasts"]
    assert nightly["after"] == {
        "wait_for_sales": [],
        "ingest": ["wait_for_sales"],
        "load": ["ingest"],
        "plan": ["load"],
        "advance": ["plan"],
        "reconcile": ["advance", "plan"],
        "override": ["plan", "reconcile"],
        "check_blocks_publishing": ["override"],
        "publish": ["check_blocks_publishing"],
        "deliver": ["publish"],
    }

    assert several["errors"] == {}
    names = {f"forecaster_{kind}_{name}" for kind in ("nightly", "weekly") for name in ("north", "broken_one", "cron")}
    assert set(several["dags"]) == names
    north = several["dags"]["forecaster_nightly_north"]
    assert (north["timetable"]["expression"], north["timetable"]["timezone"]) == ("30 4 * * *", "Europe/Rome")
    assert north["assets"] == ["forecaster_forecasts_north"]
