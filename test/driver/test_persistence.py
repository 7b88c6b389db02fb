"""Flash budgets and factory powers, across restarts and with damaged records."""

import json

import pytest

from ros_locpower._driver.persistence import RecordError, Records
from ros_locpower._driver.status import State
from support.radios import CDK, DWM1001, OFF


def budget(writes):
    return {"radio": "dwm1001", "options": {"flash_budget": writes}}


def only_record(site, kind):
    (path,) = (site.state / kind).iterdir()
    return path


def cycle(site):
    site.command(a=OFF)
    site.reaches(State.OFF)
    site.command(a=-14.3)
    site.reaches(State.ON)


def test_without_a_budget_nothing_writes_flash(rig):
    site = rig(a={"radio": "dwm1001"}).start()
    site.command(a=OFF)
    report = site.reaches(State.ON, cause="flash_budget")
    assert not report.can_switch_off and not report.can_turn_down
    site.stop()
    assert site.bench.air("a").flash_writes == 0


def test_a_spent_budget_survives_a_restart_and_leaves_the_anchor_on(rig):
    site = rig(a=budget(7)).start()
    cycle(site)
    site.kill()
    cycle(site.start())
    site.kill()
    site.start().command(a=OFF)
    assert not site.reaches(State.ON, cause="budget is spent (4 of 7").can_switch_off
    assert site.gives(-14.3) and site.bench.air("a").flash_writes == 4


def test_the_last_write_goes_to_switching_on(rig):
    site = rig(a=budget(10)).start()
    site.command(a=-20.3)
    site.reaches(State.ON, -20.3)
    site.command(a=OFF)
    site.reaches(State.OFF)
    site.kill()
    ledger = only_record(site, "flash")
    ledger.write_text(json.dumps({"format": 1, "value": 9}))
    site.start().reaches(State.DEAD, cause="budget is spent (10 of 10")
    assert site.gives(-20.3) and site.bench.air("a").flash_writes == 3


def test_a_disobedient_radio_is_not_rewritten_at_every_retry(rig):
    site = rig(a=DWM1001).start()
    site.bench.air("a").stubborn = True
    site.command(a=-20.3)
    site.reaches(State.DEAD)
    received = site.bench.terminal("a").bytes_received
    site.wait_for(
        lambda: site.bench.terminal("a").bytes_received >= received + 50
    )  # Three retries.
    assert site.report().state is State.DEAD
    assert site.bench.air("a").flash_writes <= 3


def test_with_a_damaged_ledger_the_anchor_is_switched_on_and_stays_on(rig):
    site = rig(a=DWM1001).start()
    site.command(a=OFF)
    site.reaches(State.OFF)
    site.kill()
    only_record(site, "flash").write_text("{")
    for _ in range(2):
        site.start().reaches(State.ON)
        site.command(a=OFF)
        assert not site.reaches(State.ON, cause="flash").can_switch_off
        site.stop()
    assert site.bench.air("a").flash_writes == 2


def test_what_cannot_be_recorded_is_not_done(rig):
    site = rig(a=CDK, b=DWM1001)
    site.state.write_text("a file where the folder should be")
    site.start().command(a=-20.3, b=OFF)
    assert not site.reaches(State.ON, -14.3, cause="cannot be written").can_turn_down
    site.reaches(State.ON, -14.3, "b", cause="cannot be written")
    assert site.gives(-14.3, "a") and site.bench.air("b").flash_writes == 0


def test_with_a_damaged_factory_record_the_anchor_is_on_and_not_relied_on(rig):
    site = rig(a=CDK).start()
    site.command(a=-20.3)
    site.reaches(State.ON, -20.3)
    site.kill()
    record = only_record(site, "factory")
    record.write_bytes(b"\0" * 40)
    site.start().reaches(State.DEAD, cause=str(record))
    assert site.gives(-20.3)


def test_a_ceiling_under_the_factorys_does_not_sink_with_each_restart(rig):
    site = rig(a={**CDK, "max_power_dbm": -18})
    for _ in range(3):
        site.start().reaches(State.ON, -18.3)
        site.stop()
        assert site.bench.air("a").power_dbm == -18.4


def test_a_radio_recalibrated_after_a_clean_exit_is_believed(rig):
    site = rig(a=CDK)
    site.start().reaches(State.ON)
    site.stop()
    site.emulator().tx_config = (0x52525252, 0x34, 0)
    site.start().reaches(State.ON, -14.3)
    assert site.emulator().tx_config[0] == 0x52525252


@pytest.mark.parametrize(
    "name", ["../../up", "a/b", "A", "", pytest.param("é" * 300, id="long"), ".", "a\0b"]
)
def test_any_name_has_a_record_of_its_own_inside_the_folder(tmp_path, name):
    records = Records(tmp_path / "state")
    records.save("kind", "a", 1)
    records.save("kind", name, 2)
    assert (records.load("kind", "a", int), records.load("kind", name, int)) == (1, 2)
    assert {path.parent for path in tmp_path.rglob("*.json")} == {tmp_path / "state" / "kind"}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        pytest.param("[" * 9999, id="deep"),
        '{"format": 2, "value": 1}',
        '{"format": 1, "value": -1}',
    ],
)
def test_an_unreadable_record_is_never_taken_for_a_missing_one(tmp_path, text):
    records = Records(tmp_path)
    records.save("kind", "a", 1)
    (tmp_path / "kind" / "a.json").write_text(text)
    with pytest.raises(RecordError, match=r"a\.json is damaged"):
        records.load("kind", "a", int)


def test_writes_made_by_another_process_meanwhile_are_counted(rig):
    site = rig(a=budget(10)).start()
    cycle(site)
    site.bench.unplug("a")
    only_record(site, "flash").write_text(json.dumps({"format": 1, "value": 8}))
    site.bench.plug("a")
    site.wait_for(lambda: site.report().details["flash writes"] == "8 of 10")
    assert not site.report().can_switch_off
