"""Every launch file under the real `ros2 launch`, with stand-ins for Gazebo, RViz and rosbag2."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from ros_locpower._radios.emulation.addresses import emulated_tag_port
from ros_locpower._site import load_site
from ros_locpower.msg import AnchorStatus, Ranges
from support import play_bag
from support.bags import journey, write_bag
from support.bench import bench_for
from support.fleet import Robot, View
from support.sites import TIGHT, agent, anchors, write_site
from support.tags import Room

pytest.importorskip("launch_ros")
ROS2 = shutil.which("ros2") or pytest.skip("needs the ros2 command", allow_module_level=True)

GAZEBO = """#!/bin/sh
printf '[%s]' "$@"; echo " in $GZ_PARTITION"
echo $$ > gz.pid
exec sleep 300
"""


@pytest.fixture
def launch(graph, tmp_path):
    prefix, log = tmp_path / "stand-ins", tmp_path / "launch.log"
    scratch = tmp_path / "it's scratch"
    scratch.mkdir()

    @contextmanager
    def launch(name, stand_ins=None, /, **arguments):
        for path, text in (stand_ins or {}).items():
            index = prefix / "share/ament_index/resource_index/packages" / path.split("/")[1]
            for file, content in (index, ""), (prefix / path, text):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(content)
                file.chmod(0o755)
        environment = (
            os.environ | graph.environment | {"ROS_HOME": str(tmp_path), "TMPDIR": str(scratch)}
        )
        environment["PATH"] = f"{prefix / 'bin'}:{environment['PATH']}"
        environment["AMENT_PREFIX_PATH"] = f"{prefix}:{environment['AMENT_PREFIX_PATH']}"
        words = [ROS2, "launch", "ros_locpower", name, *(f"{k}:={v}" for k, v in arguments.items())]
        with log.open("wb") as output:
            process = psutil.Popen(
                words,
                env=environment,
                cwd=tmp_path,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        process.log = lambda: log.read_text(errors="replace")
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGINT)
            process.wait(40)
            print(process.log()[-4000:])

    return launch


def test_the_demo_runs_and_ends_by_itself(launch, tmp_path):
    with launch("demo.launch.py", duration=3) as process:
        assert process.wait(150) == 0
    assert "Accuracy met" in process.log()
    assert "process has died" not in process.log()
    assert (tmp_path / "locpower-demo.html").exists()


def test_a_site_runs_in_a_namespace_and_its_killed_driver_is_respawned(graph, launch, tmp_path):
    with bench_for(load_site(write_site(tmp_path)), tmp_path / "ports") as bench:
        lamps = [each | {"port": bench.port(each["id"])} for each in anchors()]
        robot = Robot(graph, 0.0)
        with launch(
            "site.launch.py", site=write_site(tmp_path, anchors=lamps), namespace="hall"
        ) as process:
            graph.wait_for(lambda: all(bench.is_on(each["id"]) for each in lamps))
            robot.variance = TIGHT
            view = View(graph, "/hall")
            graph.wait_for(
                lambda: view.lit() == {} and not any(bench.is_on(a["id"]) for a in lamps)
            )
            (driver,) = (
                c for c in process.children() if "locpower_driver" in " ".join(c.cmdline())
            )
            driver.kill()
            robot.variance = 0.0
            graph.wait_for(lambda: all(bench.is_on(each["id"]) for each in lamps))
        assert process.log().count("[locpower_driver-2]: process started") == 2


def test_a_robot_ranges_in_a_namespace_and_its_killed_tag_node_is_respawned(
    graph, launch, tmp_path
):
    room = Room(tmp_path, "uwb650", tag_keys={"port": str(tmp_path / "absent")})
    rounds = graph.record(Ranges, "/hall/r1/ranges")
    port = emulated_tag_port(tmp_path, "r1")
    with (
        room.bench,
        launch(
            "robot.launch.py", site=room.path, agent="r1", namespace="hall", port=port
        ) as process,
    ):
        graph.wait_for(lambda: rounds and "locpower_tag_r1" in graph.node.get_node_names())
        (tag,) = process.children()
        tag.kill()
        graph.wait_for(lambda: process.log().count("process started") == 2)
        rounds.clear()
        graph.wait_for(lambda: len(rounds) > 2)


def test_a_robot_with_odometry_gets_a_localiser_and_needs_no_tag_of_ours(graph, launch, tmp_path):
    site = write_site(tmp_path, agents=[agent(odometry="/odom"), agent("r1")])
    with launch("robot.launch.py", site=site, agent="r0") as process:
        graph.wait_for(lambda: graph.node.count_subscribers("/r0/initialpose"))
        assert graph.node.count_subscribers("/odom") == len(process.children()) == 1


def test_a_host_can_run_one_named_driver_for_two_zones(graph, launch, tmp_path):
    lamps = anchors(port=str(tmp_path / "absent"))[:2]
    lamps[0]["driver"], lamps[1]["driver"] = "007", "other"
    reports = [graph.record(AnchorStatus, f"/{zone}/anchor_status") for zone in ("north", "south")]
    site = write_site(tmp_path, anchors=lamps)
    with launch(
        "site.launch.py", site=site, start_controller="false", driver="007", zones="/north, /south"
    ):
        graph.wait_for(lambda: all(reports))
        assert "locpower_controller" not in graph.node.get_node_names()
    assert [[anchor.id for anchor in each[0].anchors] for each in reports] == [["a0"], ["a0"]]


def test_shadow_mode_starts_rviz_and_no_driver(graph, launch, tmp_path):
    view, rviz = View(graph), {"lib/rviz2/rviz2": '#!/bin/sh\ngrep -c MarkerArray "$2" > shown\n'}
    with launch(
        "site.launch.py", rviz, site=write_site(tmp_path), shadow="true", rviz="true"
    ) as process:
        assert graph.wait_for(lambda: view.commands)[0].shadow
    assert "locpower_driver" not in process.log()
    assert (tmp_path / "shown").read_text() == "1\n"


def test_a_wrong_site_stops_the_launch_before_any_node_starts(launch, tmp_path):
    with launch("site.launch.py", site=write_site(tmp_path, colour="red")) as process:
        assert process.wait(60) != 0
    assert "colour: unknown key" in process.log()
    assert "process started" not in process.log()


def test_replay_plays_a_bag_to_the_controller_and_ends_with_it(graph, launch, tmp_path):
    player = {
        "bin/ros2": f'#!/bin/sh\nshift 2\nexec "{sys.executable}" "{play_bag.__file__}" "$@"\n'
    }
    view, bag = View(graph), write_bag(tmp_path / "my bag", journey(6))
    with launch(
        "replay.launch.py", player, site=write_site(tmp_path), bag=bag, isolate="false"
    ) as process:
        graph.wait_for(lambda: process.poll() is not None, timeout=90)
    assert "locpower_driver" not in process.log()
    assert all(command.shadow for command in view.commands)
    assert {False, True} == {any(a.on for a in command.anchors) for command in view.commands}


def test_gazebo_gets_its_world_and_the_loop_closes_on_simulated_time(graph, launch, tmp_path):
    site, view = write_site(tmp_path, agents=[agent(accuracy=0.2)]), View(graph, "/hall")
    robots = (
        f"#!{sys.executable}\nimport sys\n"
        f'sys.argv += ["-p", "site:={site}", "-p", "use_sim_time:=true"]\n'
        "from ros_locpower._executables import run\nrun('locpower_robots')\n"
    )
    stand_ins = {
        "bin/gz": GAZEBO,
        "lib/ros_gz_bridge/parameter_bridge": robots,
    }
    with launch(
        "gazebo.launch.py", stand_ins, site=site, gui="false", namespace="hall", isolate="false"
    ) as process:
        graph.wait_for(lambda: view.lit() == {}, timeout=90)
    assert view.commands[-1].header.stamp.sec < 1000
    assert f"[-r][-s][{tmp_path}/it's scratch/locpower-" in process.log()


def test_a_node_that_dies_fails_the_launch_and_takes_the_isolated_server_along(launch, tmp_path):
    bridge = "#!/bin/sh\nuntil test -s gz.pid; do sleep 0.1; done\nexit 3\n"
    stand_ins = {"bin/gz": GAZEBO, "lib/ros_gz_bridge/parameter_bridge": bridge}
    with launch("gazebo.launch.py", stand_ins, site=write_site(tmp_path), gui="false") as process:
        assert process.wait(90) == 1
    assert " in locpower-" in process.log()
    assert not psutil.pid_exists(int((tmp_path / "gz.pid").read_text()))
